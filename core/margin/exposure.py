"""An exposure: what one account holds in one underlying and its options, and the P&L of that."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Singles
from ..compiled import kernel, vector_kernel
from ..products.option import Series
from . import tally as t
from .cores import Cores
from .curvature import Curvature
from .legs import UNPRICED
from .span import option_risk_array, scan_moves
from .tails import quick_shortfall
from .valuation import Valuation

_FEW_SERIES = 6  # pricing this many in every scenario is as quick as spreading a ladder
_MANY_SERIES = 48  # below this, repricing them all on a trade is as quick as keeping their sums
_TOLERANCE = 1.5e-4  # of the ladder's error at its probes, as a share of the exposure's risk
_NOTHING = (0.0, 0.0, 0.0, 0.0)
_STRAIGHT = np.zeros(0, np.float32)


class Outright(NamedTuple):
    """The position in the underlying itself."""

    quantity: float = 0.0  # with stock loans
    cost: float = 0.0  # Σ quantity × price of unsettled trades
    traded: float = 0.0  # Σ quantity of the same
    mark: float | None = None  # the book's last settlement price for a future
    loan_cash: float = 0.0
    pledged: float = 0.0  # as collateral that is simulated


_FLAT = Outright()


@kernel
def _finish(pnl: Singles, curved: Floats, level: float, slope: float, change: Floats) -> bool:
    """Says whether every scenario came out as a number."""
    sane = 0
    for scenario in range(len(pnl)):
        dollars = curved[scenario] + (level + slope * change[scenario])
        pnl[scenario] = dollars
        sane += abs(dollars) < 1e25
    return sane == len(pnl)


class Exposure:
    def __init__(self, valuation: Valuation, *, span: bool) -> None:
        self.valuation = valuation
        self.outright = Outright()
        self.tally = np.zeros(t.WIDTH)
        self.tail = 0.0  # its own shortfall at the stress confidence
        self.unpriced: list[str] = []
        self.warnings: list[str] = []
        self.moves = None  # the order of its scenarios; None if there is no P&L
        self.stored = _STRAIGHT  # the P&L in that order, unless it is a straight line
        self._span = span
        self._slots: dict[str, int] = {}
        self._symbols: list[str] = []
        self._rows = np.zeros(4, np.int32)
        self._sizes = np.zeros((4, 4))
        self._version = -1
        self._options = np.zeros(t.WIDTH)
        self._curvature: Curvature | None = None
        self._before: dict[int, Floats | tuple[float, ...]] = {}  # sizes, by row, at the last sum
        self._after: dict[int, tuple[float, ...]] = {}

    @property
    def series_count(self) -> int:
        return len(self._symbols)

    @property
    def is_empty(self) -> bool:
        held = self.outright
        return not (self._symbols or held.quantity or held.cost or held.loan_cash or held.pledged)

    def historical_pnl(self) -> Floats:
        assert self.moves is not None, "only an exposure with moves has a P&L"
        if len(self.stored):
            return self.stored.take(self.moves.historical).astype(np.float64)
        return self.tally[t.LEVEL] + self.tally[t.SLOPE] * self.moves.change.take(
            self.moves.historical
        )

    def hold(self, series: Series, sizes: tuple[float, float, float, float]) -> None:
        """Sets a series' position, in the columns of `tally`."""
        slot = self._slots.get(series.symbol)
        if slot is None:
            if sizes == _NOTHING:
                return
            slot = self._slots[series.symbol] = len(self._symbols)
            self._symbols.append(series.symbol)
            if slot == len(self._rows):
                self._rows = np.resize(self._rows, 2 * slot)
                self._sizes = np.resize(self._sizes, (2 * slot, 4))
            self._rows[slot], self._sizes[slot] = self.valuation.hold(series), 0.0
        if self._curvature is not None:
            row = int(self._rows[slot])
            self._before.setdefault(row, self._sizes[slot].copy())
            self._after[row] = sizes
        self._sizes[slot] = sizes
        if sizes == _NOTHING:
            last = len(self._symbols) - 1
            self._rows[slot], self._sizes[slot] = self._rows[last], self._sizes[last]
            self._symbols[slot] = self._symbols[last]
            self._slots[self._symbols.pop()] = slot
            del self._slots[series.symbol]

    def revalue(self, cores: Cores) -> None:
        """After a tick, reprices every series; after trades alone, only the series traded."""
        valuation, count = self.valuation, len(self._symbols)
        rows, sizes = self._rows[:count], self._sizes[:count]
        curvature = self._curvature
        if curvature is None or self._version != valuation.version:
            curvature, self._version = Curvature(valuation, cores), valuation.version
            self._options = self._tally_options(rows, sizes)
        elif self._after:
            traded = np.array(list(self._after), np.int32)
            before, after = (
                np.array(list(self._before.values())),
                np.array(list(self._after.values())),
            )
            self._options += self._tally_options(traded, after) - self._tally_options(
                traded, before
            )
            curvature.add(traded, _net(after) - _net(before))
        self._before.clear()
        self._after.clear()
        self._curvature = curvature if count >= _MANY_SERIES else None

        self.tally = tally = self._options.copy()
        self.unpriced, self.warnings = [], valuation.warnings(rows)
        if tally[t.UNPRICED_COUNT]:
            missing = (valuation.legs["route"][rows] == UNPRICED) & (sizes[:, t.HELD] > 0)
            self.unpriced = [self._symbols[slot] for slot in np.flatnonzero(missing)]
        self._tally_outright(tally)
        self.stored, self.tail = _STRAIGHT, 0.0
        self.moves = None if valuation.spot is None else valuation.moves
        if tally[t.CURVED_COUNT]:
            if not self._simulate(curvature, rows, _net(sizes)):
                self._give_up()
        elif self.moves and valuation.single_name:
            changes, size = self.moves.change[: self.moves.count], valuation.tail_size
            worst = changes[:size] if tally[t.SLOPE] > 0 else changes[-size:]
            self.tail = -float(tally[t.LEVEL] + tally[t.SLOPE] * worst.sum() / size)

    def _tally_options(self, rows: np.ndarray, sizes: Floats) -> Floats:
        valuation = self.valuation
        if not len(rows):
            return np.zeros(t.WIDTH)
        minimum = valuation.config.liquidation.minimum_per_contract
        tally = t.tally_options(rows, sizes, valuation.legs, valuation.series, minimum)
        if self._span and valuation.spot is not None:
            tally[t.RISK_ARRAY] = option_risk_array(valuation, rows, _net(sizes))
        return tally

    def _tally_outright(self, tally: Floats) -> None:
        held, valuation = self.outright, self.valuation
        spot, multiplier = valuation.spot, valuation.multiplier
        if held == _FLAT:
            return
        if spot is None:
            # A future's variation needs a price even once it is flat, if it began the day open.
            carried = valuation.instrument.kind == "future" and held.quantity != held.traded
            if held.quantity or held.pledged or carried:
                self.unpriced.append(valuation.symbol)
            if not (held.quantity or carried):
                tally[t.UNSETTLED] -= multiplier * held.cost
            return
        price = spot + valuation.accrued
        if valuation.instrument.kind == "future":
            mark = next(mark for mark in (held.mark, valuation.mark, spot) if mark is not None)
            carried = held.quantity - held.traded
            tally[t.UNSETTLED] += multiplier * (held.quantity * spot - held.cost - carried * mark)
        else:
            tally[t.VALUE] += multiplier * held.quantity * price + held.loan_cash
            tally[t.UNSETTLED] -= multiplier * (held.cost + held.traded * valuation.accrued)
            tally[t.PLEDGED] += multiplier * held.pledged * price
        if valuation.live:
            delta = multiplier * held.quantity * price
            tally[t.DELTA] += delta
            tally[t.RHO] -= delta * valuation.duration / 100
            tally[t.PLEDGED_DELTA] += multiplier * held.pledged * price
            swing = valuation.swing + valuation.accrued
            tally[t.SLOPE] += multiplier * (held.quantity + held.pledged) * swing
            if self._span:
                tally[t.RISK_ARRAY] -= multiplier * held.quantity * scan_moves(valuation)[0]

    def _simulate(self, curvature: Curvature, rows: np.ndarray, quantities: Floats) -> bool:
        """Says whether the P&L came out as numbers."""
        tally, moves = self.tally, self.valuation.moves
        self.stored = pnl = np.empty(moves.size, np.float32)
        level, slope, size = tally[t.LEVEL], tally[t.SLOPE], self.valuation.tail_size
        if tally[t.LADDER_COUNT] > _FEW_SERIES:
            direct = tally[t.CURVED_COUNT] > tally[t.LADDER_COUNT]
            curved, error = curvature.interpolated(rows, quantities, direct=direct)
            if not _finish(pnl, curved, level, slope, moves.change):
                return False
            self.tail = quick_shortfall(pnl, moves.count, size)
            # A hedge in another underlying may take out the delta, so judge by what is left too.
            hedged = _hedged_range(pnl, moves.change, moves.count)
            if error <= _TOLERANCE * min(abs(self.tail), hedged):
                return True
        if not _finish(pnl, curvature.exact(rows, quantities), level, slope, moves.change):
            return False
        self.tail = quick_shortfall(pnl, moves.count, size)
        return True

    def _give_up(self) -> None:
        """Inputs far beyond any market can overflow a kernel. That must not pass for a figure."""
        symbol = self.valuation.symbol
        self.unpriced = self._symbols + [symbol] * (self.outright != _FLAT)
        self.warnings.append(f"{symbol}: its inputs are beyond what the models can price")
        self.tally, self.stored, self.moves = np.zeros(t.WIDTH), _STRAIGHT, None
        self._curvature = None


def _net(sizes: Floats) -> Floats:
    return sizes[:, t.LONG] - sizes[:, t.SHORT]


@vector_kernel
def _hedged_range(pnl: Singles, change: Floats, count: int) -> float:
    """How far a sample of the P&L strays from a straight line in the spot."""
    low, high = count // 20, count - count // 20
    slope = (pnl[high] - pnl[low]) / max(change[high] - change[low], 1e-12)
    least = most = pnl[low] - slope * change[low]
    for scenario in range(count // 200, count, count // 100):
        hedged = pnl[scenario] - slope * change[scenario]
        least, most = min(least, hedged), max(most, hedged)
    return most - least
