"""An exposure: what one account holds in one underlying and its options, and the P&L of that."""

import numpy as np

from ..arrays import Floats, Indices
from ..products.line import Outright
from ..products.option import Series
from ..products.risk_factor import SQUEEZE
from .curvature import Curvature
from .kernels import totals as t
from .kernels.legs import UNPRICED
from .kernels.selection import quick_shortfall
from .kernels.vectors import add_rate_pnl, add_reordered, finish, hedged_range
from .moves import Permutation, SortedMoves
from .observer import PortfolioObserver
from .option_positions import OptionPositions, Sizes
from .pricer_cache import PricerCache

_FEW_SERIES = 6  # pricing this many in every scenario is as quick as spreading a ladder
_MANY_SERIES = 48  # below this, repricing them all on a trade is as quick as keeping their sums
_TOLERANCE = 1.5e-4  # of the ladder's error at its probes, as a share of the exposure's risk
_STRAIGHT = np.zeros(0, np.float32)
_FLAT = Outright()


class Exposure:
    def __init__(self, symbol: str, pricers: PricerCache, observer: PortfolioObserver) -> None:
        self.pricer = pricers.open(symbol)
        self.underlying = self.pricer.underlying
        self.outright = _FLAT
        self.options = OptionPositions()
        self.totals = np.zeros(t.WIDTH + observer.extra_totals)
        self.unpriced: list[str] = []
        self.warnings: list[str] = []
        self.moves: SortedMoves | None = None  # None if there is no P&L
        self._pricers, self._observer = pricers, observer
        self._pnl = _STRAIGHT  # in the order of `moves`, unless it is a straight line
        self._shortfall = 0.0  # of `_pnl`
        self._option_totals = self.totals
        self._curvature: Curvature | None = None  # kept only where trades are added to it
        self._traded: dict[int, tuple[Floats, Sizes]] = {}  # by row: as last summed, and now

    @property
    def is_empty(self) -> bool:
        held = self.outright
        return not (self.options or held.net or held.cost or held.loan_cash or held.pledged)

    def pnl(self) -> Floats:
        """By scenario, in the set's order."""
        moves = self.moves
        assert moves is not None, "only an exposure with moves has a P&L"
        if len(self._pnl):
            return self._pnl.take(moves.historical).astype(np.float64)
        return self.totals[t.LEVEL] + self.totals[t.SLOPE] * moves.change.take(moves.historical)

    def add_pnl_to(self, total: Floats, sign: float, order: Permutation) -> None:
        """To as many rows as `total` has, in one of the orders that `moves` offers."""
        assert self.moves is not None, "only an exposure with moves has a P&L"
        add_reordered(total, order, sign, self._pnl, self.totals, self.moves.change)

    def squeeze_and_collapse(self) -> tuple[float, float]:
        """Its P&L if its fundamental alone jumps up, and down."""
        moves, totals = self.moves, self.totals
        assert moves is not None, "only an exposure with moves has a P&L"
        if len(self._pnl):
            up, down = self._pnl[SQUEEZE:].tolist()
        else:
            up, down = (totals[t.LEVEL] + totals[t.SLOPE] * moves.change[SQUEEZE:]).tolist()
        # An inverse fund with moves of its own has a squeeze of its own, in the stock's collapse.
        inverted = self.underlying.leverage < 0 and moves.family.name == self.underlying.symbol
        return (down, up) if inverted else (up, down)

    def shortfall(self) -> float:
        """Its own expected shortfall, over the tail that `PricerCache` sets."""
        if len(self._pnl) or self.moves is None:
            return self._shortfall
        changes, size = self.moves.change[: self.moves.count], self._pricers.tail_size
        level, slope = self.totals[t.LEVEL], self.totals[t.SLOPE]
        return -float(
            level + slope * (changes[:size] if slope > 0 else changes[-size:]).sum() / size
        )

    def hold(self, series: Series, sizes: Sizes) -> None:
        """Sets a series' position."""
        if any(sizes) or series.symbol in self.options:
            row = self.pricer.hold(series)
            if self._curvature is not None:
                summed = self._traded.get(row)
                before = summed[0] if summed else self.options.sizes_of(series.symbol)
                self._traded[row] = before, sizes
            self.options.set(series.symbol, row, sizes)

    def revalue(self, *, market_moved: bool) -> None:
        """After a tick, reprices every series; after trades alone, only the series traded."""
        priced, rows, sizes = self.pricer.priced, self.options.rows, self.options.sizes
        curvature = self._curvature
        if market_moved or curvature is None:
            curvature = priced and Curvature(self.pricer, priced.moves, self._pricers.threads)
            self._option_totals = self._sum_options(rows, sizes)
        elif self._traded:
            traded = np.array(list(self._traded), np.int32)
            before, after = map(np.array, zip(*self._traded.values(), strict=True))
            change = self._sum_options(traded, after) - self._sum_options(traded, before)
            self._option_totals = self._option_totals + change
            curvature.add(traded, t.net(after) - t.net(before))
        self._traded.clear()
        self._curvature = curvature if len(rows) >= _MANY_SERIES else None

        self.totals = totals = self._option_totals.copy()
        self.unpriced, self.warnings = [], self.pricer.warnings(rows)
        if totals[t.UNPRICED_COUNT]:
            missing = (self.pricer.legs["route"][rows] == UNPRICED) & (sizes[:, t.HELD] > 0)
            self.unpriced = [self.options.symbols[slot] for slot in np.flatnonzero(missing)]
        if self.outright != _FLAT:
            self._add_outright(totals)
        self._pnl, self._shortfall, self.moves = _STRAIGHT, 0.0, priced and priced.moves
        is_straight = not (totals[t.CURVED_COUNT] or (priced and priced.expires_early))
        if curvature and not is_straight and not self._simulate(curvature, rows, sizes):
            self._give_up()

    def _sum_options(self, rows: Indices, sizes: Floats) -> Floats:
        pricer, width = self.pricer, len(self.totals)
        if not len(rows):
            return np.zeros(width)
        totals = t.sum_options(width, rows, sizes, pricer.legs, pricer.series)
        if pricer.priced:
            self._observer.sum_options(totals[t.WIDTH :], pricer, rows, sizes)
        return totals

    def _add_outright(self, totals: Floats) -> None:
        held, priced = self.outright, self.pricer.priced
        product, multiplier = self.underlying.product, self.underlying.multiplier
        if priced is None:
            if product.needs_price(held) or held.pledged:
                self.unpriced.append(self.underlying.symbol)
            if not product.needs_price(held):
                totals[t.UNSETTLED] -= multiplier * held.cost
            return
        valuation = priced.valuation
        worth = product.worth(held, valuation, multiplier)
        totals[t.VALUE] += worth.value
        totals[t.UNSETTLED] += worth.unsettled
        totals[t.PLEDGED] += worth.pledged
        if valuation.live:
            price = valuation.price + valuation.accrued
            delta = multiplier * held.net * price
            totals[t.DELTA] += delta
            totals[t.RHO] -= delta * valuation.duration / 100
            totals[t.PLEDGED_DELTA] += multiplier * held.pledged * price
            swing = priced.swing + valuation.accrued
            totals[t.SLOPE] += multiplier * (held.net + held.pledged) * swing
            self._observer.sum_outright(totals[t.WIDTH :], self.pricer, held.net)

    def _simulate(self, curvature: Curvature, rows: Indices, sizes: Floats) -> bool:
        """Says whether the P&L came out as numbers."""
        totals, moves, quantities = self.totals, self.moves, t.net(sizes)
        assert moves is not None, "without a price no leg is curved"
        if totals[t.LADDER_COUNT] > _FEW_SERIES:
            direct = totals[t.CURVED_COUNT] > totals[t.LADDER_COUNT]
            curved, error = curvature.interpolate(rows, quantities, direct=direct)
            if not self._finish(curved):
                return False
            # A hedge in another underlying may take out the delta, so judge by what is left too.
            hedged = hedged_range(self._pnl, moves.change, moves.count)
            if error <= _TOLERANCE * min(abs(self._shortfall), hedged):
                return True
        if not totals[t.CURVED_COUNT]:
            return self._finish(np.zeros(moves.size))
        return self._finish(curvature.price_exactly(rows, quantities))

    def _finish(self, curved: Floats) -> bool:
        """Adds the straight part and the effect of rates, and keeps the result."""
        totals, priced = self.totals, self.pricer.priced
        assert priced is not None, "without a price no leg is curved"
        moves, self._pnl = priced.moves, np.empty(len(curved), np.float32)
        if moves.yields is not None:
            add_rate_pnl(curved, totals, moves.yields)
        if not finish(self._pnl, curved, totals[t.LEVEL], totals[t.SLOPE], priced.change):
            return False
        self._shortfall = quick_shortfall(self._pnl, moves.count, self._pricers.tail_size)
        return True

    def _give_up(self) -> None:
        """Inputs far beyond any market can overflow a kernel. That must not pass for a figure."""
        symbol = self.underlying.symbol
        self.unpriced = self.options.symbols + [symbol] * (self.outright != _FLAT)
        self.warnings.append(f"{symbol}: its inputs are beyond what the models can price")
        self.totals, self._pnl, self._shortfall = np.zeros_like(self.totals), _STRAIGHT, 0.0
        self.moves = self._curvature = None
