"""The curved part of an exposure's P&L: running sums that a trade adds one series to.

The result depends on the positions and the market alone, not on the trades that led there: sums
are in double precision, and the choice between ladder and every scenario is made afresh each time.
"""

import numpy as np

from ..arrays import Floats, Indices
from .cores import Cores
from .ladder import spread
from .legs import DIRECT, ON_LADDER
from .valuation import Valuation

_SHARED_WORK = 1_000_000  # series × nodes; less is done sooner than a thread wakes


class Curvature:
    """Each sum is made when first asked for, from all the positions, and then kept up to date."""

    def __init__(self, valuation: Valuation, cores: Cores) -> None:
        self._valuation, self._cores = valuation, cores
        self._sums: dict[tuple[int, bool], Floats] = {}  # by routes, and whether on the ladder

    def add(self, rows: Indices, quantities: Floats) -> None:
        for (routes, on_ladder), totals in self._sums.items():
            self._valuation.reprice(totals, rows, quantities, routes, on_ladder=on_ladder)

    def exact(self, rows: Indices, quantities: Floats) -> Floats:
        """Every series priced in every scenario."""
        return self._sum(rows, quantities, DIRECT | ON_LADDER, on_ladder=False)[0].copy()

    def interpolated(
        self, rows: Indices, quantities: Floats, *, direct: bool
    ) -> tuple[Floats, float]:
        """Through the ladder, but for any `direct` series; and the error at the ladder's probes."""
        moves = self._valuation.moves
        ladder = moves.ladder
        assert ladder is not None, "no leg is routed to a ladder that is not there"
        if direct:
            total = self._sum(rows, quantities, DIRECT, on_ladder=False)[0].copy()
        else:
            total = np.zeros(moves.size)
        sums = self._sum(rows, quantities, ON_LADDER, on_ladder=True)
        error = spread(
            total, sums, moves.volatilities, ladder.exact, ladder.starts, ladder.fractions,
            ladder.leans,
        )  # fmt: skip
        return total, error

    def _sum(self, rows: Indices, quantities: Floats, routes: int, *, on_ladder: bool) -> Floats:
        totals = self._sums.get((routes, on_ladder))
        if totals is not None:
            return totals
        moves = self._valuation.moves
        shape = (1, moves.size)
        if on_ladder and moves.ladder:
            shape = (moves.pivot_count + 1, moves.ladder.spots.shape[1])
        ways = self._cores.free if len(rows) * shape[1] >= _SHARED_WORK else 1

        def part(first: int) -> Floats:
            totals = np.zeros(shape)
            mine = rows, quantities
            if ways > 1:
                # Dealt out in threes, so that each thread gets its share of calls and of puts.
                dealt = np.arange(len(rows)) // 3 % ways == first
                mine = rows[dealt], quantities[dealt]
            self._valuation.reprice(totals, *mine, routes, on_ladder=on_ladder)
            return totals

        totals = np.add.reduce(self._cores.map(part, range(ways))) if ways > 1 else part(0)
        self._sums[routes, on_ladder] = totals
        return totals
