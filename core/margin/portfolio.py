"""An account's P&L in every scenario under three correlations, kept up exposure by exposure."""

import numpy as np

from ..arrays import Floats, Singles
from ..compiled import kernel
from .moves import Moves, Permutation


@kernel
def _add_permuted(total: Floats, pnl: Floats | Singles, order: Permutation, sign: float) -> None:
    for scenario in range(len(order)):
        total[scenario] += sign * pnl[order[scenario]]


@kernel
def _add_stock(
    totals: Floats,
    pnl: Floats | Singles,
    historical: Permutation,
    shuffle: Permutation,
    sign: float,
) -> None:
    as_set, ranked, shuffled = totals[0], totals[1], totals[2]
    for scenario in range(len(historical)):
        ranked[scenario] += sign * pnl[scenario]
    for scenario in range(len(historical)):
        as_set[scenario] += sign * pnl[historical[scenario]]
        shuffled[scenario] += sign * pnl[shuffle[scenario]]


class Portfolio:
    """The stress is on single stocks; everything else keeps its historical order."""

    def __init__(self, size: int) -> None:
        self._others = np.zeros(size)
        self._stocks: Floats | None = None  # rows: historical, by rank, shuffled

    def add(self, pnl: Floats | Singles, moves: Moves, sign: float, *, single_name: bool) -> None:
        if not single_name:
            _add_permuted(self._others, pnl, moves.historical, sign)
            return
        if self._stocks is None:
            self._stocks = np.zeros((3, moves.size))
        _add_stock(self._stocks, pnl, moves.historical, moves.independent, sign)

    def historical(self) -> Floats:
        return self._others.copy() if self._stocks is None else self._others + self._stocks[0]

    def recorrelated(self, with_market: Permutation) -> list[Floats]:
        """Under perfect and under zero correlation."""
        if self._stocks is None:
            return []
        perfect = self._others.copy()
        _add_permuted(perfect, self._stocks[1], with_market, 1.0)
        return [perfect, self._others + self._stocks[2]]
