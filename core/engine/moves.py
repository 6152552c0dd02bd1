"""One risk factor's scenarios, sorted by its return and laid out for the kernels.

In that order a ladder cell is a contiguous run, and adding two names' vectors is perfect
correlation. Historical and zero correlation are two permutations of the same vector. The stress
scenarios follow the simulated ones and keep their places.
"""

import zlib
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Singles
from ..products.risk_factor import FactorColumns
from .kernels.ladder import PADDING, Ladder, lay_ladder

Permutation = NDArray[np.uint32]

# The exercise boundary is fitted over this much more than the moves, for the ladder's corners.
_RANGE_MARGIN = 0.4


class SortedMoves:
    def __init__(self, name: str, columns: FactorColumns, count: int) -> None:
        returns, pivots, absolute, self.warning = columns
        self.name, self.count, self.absolute = name, count, absolute
        self.size = len(returns)
        self.order = np.append(
            np.argsort(returns[:count], kind="stable"), np.arange(count, self.size)
        )
        # Indexing a sorted vector by this puts it back in the set's order.
        self.historical: Permutation = np.empty(self.size, np.uint32)
        self.historical[self.order] = np.arange(self.size)
        self._returns = returns[self.order]
        self.change = self._returns if absolute else np.expm1(self._returns)
        self.pivot_count = 0 if pivots is None else len(pivots)
        self.volatilities = self._lay_out(pivots)

    @cached_property
    def independent(self) -> Permutation:
        """A shuffle that depends on the name alone, so that every run and worker agrees."""
        shuffle = np.random.RandomState(zlib.crc32(self.name.encode())).permutation(self.count)
        return np.append(shuffle, np.arange(self.count, self.size)).astype(np.uint32)

    @cached_property
    def spots(self) -> Singles:
        """Rows: the change in the spot, and its logarithm."""
        return np.array([self.change, self._returns], dtype=np.float32)

    def _lay_out(self, pivots: Floats | None) -> Singles:
        """For each pivot, and last for no move: v and e^v. Padded for `ladder.spread`."""
        volatilities = np.zeros((self.pivot_count + 1, 2, self.size + PADDING), np.float32)
        if pivots is not None:
            volatilities[:-1, 0, : self.size] = pivots[:, self.order]
        volatilities[:, 1] = np.exp(volatilities[:, 0], dtype=np.float64)
        return volatilities

    @cached_property
    def ranges(self) -> Floats:
        """For each pivot, a range that holds all its moves."""
        moves = self.volatilities[:, 0].astype(np.float64)
        return np.stack([moves.min(1) - _RANGE_MARGIN, moves.max(1) + _RANGE_MARGIN], axis=1)

    @cached_property
    def ladder(self) -> Ladder | None:
        if self.absolute:
            return None
        return lay_ladder(self._returns, self.volatilities[:, 0, : self.size], self.count)
