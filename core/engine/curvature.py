"""The curved part of an exposure's P&L: running sums that a trade adds one series to.

The result depends on the positions and the market alone, not on the trades that led there: sums
are in double precision, and the choice between ladder and every scenario is made afresh each time.
"""

import numpy as np

from ..arrays import Floats, Indices
from .kernels.ladder import spread
from .kernels.legs import DIRECT, ON_LADDER
from .moves import SortedMoves
from .pricer import UnderlyingPricer
from .thread_pool import ThreadPool

_SHARED_WORK = 1_000_000  # series × nodes; less is done sooner than a thread wakes


class Curvature:
    """Each sum is made when first asked for, from all the positions, and then kept up to date."""

    def __init__(self, pricer: UnderlyingPricer, moves: SortedMoves, threads: ThreadPool) -> None:
        self._pricer, self._moves, self._threads = pricer, moves, threads
        self._sums: dict[tuple[int, bool], Floats] = {}  # by routes, and whether on the ladder

    def add(self, rows: Indices, quantities: Floats) -> None:
        for (routes, on_ladder), sums in self._sums.items():
            self._pricer.add_curved_pnl(sums, rows, quantities, routes, on_ladder=on_ladder)

    def price_exactly(self, rows: Indices, quantities: Floats) -> Floats:
        """Every series priced in every scenario."""
        return self._sum(rows, quantities, DIRECT | ON_LADDER, on_ladder=False)[0].copy()

    def interpolate(
        self, rows: Indices, quantities: Floats, *, direct: bool
    ) -> tuple[Floats, float]:
        """Through the ladder, but for any `direct` series; and the error at the ladder's probes."""
        moves = self._moves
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
        sums = self._sums.get((routes, on_ladder))
        if sums is not None:
            return sums
        moves = self._moves
        shape = (1, moves.size)
        if on_ladder and moves.ladder:
            shape = (moves.pivot_count + 1, moves.ladder.spots.shape[1])
        ways = self._threads.free if len(rows) * shape[1] >= _SHARED_WORK else 1

        def part(first: int) -> Floats:
            sums = np.zeros(shape)
            mine = rows, quantities
            if ways > 1:
                # Dealt out in threes, so that each thread gets its share of calls and of puts.
                dealt = np.arange(len(rows)) // 3 % ways == first
                mine = rows[dealt], quantities[dealt]
            self._pricer.add_curved_pnl(sums, *mine, routes, on_ladder=on_ladder)
            return sums

        sums = np.add.reduce(self._threads.map(part, range(ways))) if ways > 1 else part(0)
        self._sums[routes, on_ladder] = sums
        return sums
