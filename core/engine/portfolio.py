"""One account's exposures and their sums. A trade reprices one series, a tick one underlying."""

from collections.abc import Collection, Iterable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..calendar import new_york_day
from ..ledger.book import AccountBook
from ..market.doubts import doubts_about
from ..products.line import Line, Outright
from ..products.option import Series
from .alone import AloneNames
from .eligibility import Deposits, deposits, option_sizes
from .exposure import Exposure
from .kernels import totals as t
from .moves import SortedMoves
from .observer import PortfolioObserver
from .option_positions import Sizes
from .pricer_cache import PricerCache

Observer = TypeVar("Observer", bound=PortfolioObserver)

_UPDATES_BETWEEN_REBUILDS = 2000  # so that rounding in the running sums cannot build up
_COST_OF_AN_EXPOSURE = 8  # in series


class Portfolio(Generic[Observer]):
    def __init__(self, book: AccountBook, pricers: PricerCache, observer: Observer) -> None:
        self.book, self.pricers, self.observer = book, pricers, observer
        self.account = pricers.market.reference.account(book.account)
        self.exposures: dict[str, Exposure] = {}  # by underlying
        self.revalued: list[Exposure] = []  # those that the last `revalue` changed
        self.flagged: dict[str, Exposure] = {}  # those that are unpriced, stale or warned of
        self.faults: dict[str, str] = {}  # series that no model can price, and why
        self.deposits = Deposits({}, {}, [])
        self.totals = np.zeros(t.WIDTH + observer.extra_totals)
        # P&L by scenario, in the set's order: the simulated scenarios, and then the stresses.
        scenarios = pricers.factors.scenarios
        self.pnl = np.zeros(scenarios.count + len(scenarios.stress_names))
        self.offsetting_pnl = self.pnl  # the same, without the names that are margined `alone`
        self.pnl_without_single_names = self.pnl  # and without the single stocks too
        self.alone: AloneNames | None = None
        # For each single stock, the P&L if it alone is squeezed, and if it alone collapses.
        self.single_name_jumps: dict[str, tuple[float, float]] = {}
        self._single_names_pnl: Floats | None = None
        self._collateral_read: object = None
        self._updates = 0
        # By underlying and series, the shares, cash and unsettled cost of those that are `certain`.
        self._certain: dict[str, dict[str, tuple[float, float, float]]] = {}
        self._doubts: dict[str, list[str]] = {}  # by series or underlying; "" for the book

    @property
    def warnings(self) -> set[str]:
        """What had to be assumed about a contract or a corporate action."""
        return {doubt for doubts in self._doubts.values() for doubt in doubts}

    @property
    def simulated_pnl(self) -> Floats:
        return self.pnl[: self.pricers.factors.scenarios.count]

    def read_book(self, symbols: Iterable[str] | None) -> set[str]:
        """Takes these symbols' positions, or all, from the book. Returns their underlyings."""
        book, reference = self.book, self.pricers.market.reference
        lines = book.compute_holdings().lines
        before = self.deposits
        if book.loans or self._collateral_read is not book.collateral:
            self.deposits = deposits(book, reference, simulate=self.observer.simulates_collateral)
            self._collateral_read = book.collateral
        if symbols is None:
            symbols = [*lines, *self.deposits.symbols()]
            self._doubts[""] = [
                f"{action.symbol}'s action of {new_york_day(action.ts)} came after the book was "
                "final for that day, so its positions are not restated: send fresh `positions`"
                for action in book.missed_actions()
            ]
        elif reference.steps and self.deposits != before:
            # The book names a loan or a pledge as it was sent, and it may be other shares by now.
            symbols = [*symbols, *before.symbols(), *self.deposits.symbols()]
        underlyings = set()
        for symbol in symbols:
            contract, line = reference.contract(symbol), lines.get(symbol)
            if not isinstance(contract, Series):
                self._read_outright(symbol, line or Line())
                underlyings.add(symbol)
                continue
            self.pricers.market.watch(contract)
            sizes = option_sizes(line, contract, self.account.kind)
            if contract.doubt:
                self._doubts[symbol] = [contract.doubt] * any(sizes)
            if contract.certain:
                self._hold_certain(contract, contract.certain, sizes)
                self._read_outright(contract.underlying, lines.get(contract.underlying) or Line())
                underlyings.add(contract.underlying)
            elif not contract.fault:
                self._open(contract.underlying).hold(contract, sizes)
                underlyings.add(contract.underlying)
            elif any(sizes):
                self.faults[symbol] = contract.fault
            else:
                self.faults.pop(symbol, None)
        return underlyings

    def _hold_certain(self, series: Series, certain: tuple[float, float], sizes: Sizes) -> None:
        """An option that is sure to be exercised, or sure not to be, is only shares and cash."""
        (shares, cash), net = certain, sizes[t.LONG] - sizes[t.SHORT]
        held = self._certain.setdefault(series.underlying, {})
        held[series.symbol] = net * shares, net * cash, sizes[t.COST]

    def _read_outright(self, symbol: str, line: Line) -> None:
        shares, cash = self.deposits.lent.get(symbol, (0.0, 0.0))
        pledged, cost = self.deposits.simulated.get(symbol, 0.0), line.cost
        exposure = self._open(symbol)
        multiplier = exposure.underlying.multiplier
        for units, dollars, premium in self._certain.get(symbol, {}).values():
            shares, cash = shares + units / multiplier, cash + dollars
            cost += premium / multiplier
        if cash and not (shares or line.net):
            cost, cash = cost - cash / multiplier, 0.0  # a cost counts even if there is no price
        exposure.outright = Outright(line.net + shares, cost, line.traded, line.mark, cash, pledged)

    def _open(self, underlying: str) -> Exposure:
        exposure = self.exposures.get(underlying)
        if exposure is None:
            exposure = Exposure(underlying, self.pricers, self.observer)
            self.exposures[underlying] = exposure
        return exposure

    def work(self, underlyings: Iterable[str]) -> int:
        """Roughly how many series a revaluation of these underlyings prices."""
        return sum(_COST_OF_AN_EXPOSURE + len(self.exposures[name].options) for name in underlyings)

    def revalue(self, changed: Collection[str], moved: Collection[str]) -> None:
        """Both are underlyings: all whose exposure is out of date, and those whose market moved."""
        self.revalued = [self.exposures[name] for name in sorted(changed)]
        self._updates += len(changed)
        most_changed = 2 * len(changed) >= len(self.exposures)
        if most_changed or self._updates > _UPDATES_BETWEEN_REBUILDS + len(self.exposures):
            self._clear()
            for name, exposure in self.exposures.items():
                if name not in changed:
                    self._add(exposure, 1.0)
        else:
            for exposure in self.revalued:
                self._add(exposure, -1.0)
        for exposure in self.revalued:
            exposure.revalue(market_moved=exposure.underlying.symbol in moved)
            self._add(exposure, 1.0)
            self._flag(exposure)
        stocks = 0.0 if self._single_names_pnl is None else self._single_names_pnl
        self.pnl = self.offsetting_pnl = self.pnl_without_single_names + stocks
        if self.alone is not None:
            self.alone.rank()
            self.pnl = self.offsetting_pnl + self.alone.aligned(self.worst_first())

    def worst_first(self) -> NDArray[np.intp]:
        """The simulated scenarios, from the greatest loss of the names that offset each other."""
        return np.argsort(self.offsetting_pnl[: len(self.simulated_pnl)])

    def _clear(self) -> None:
        self.totals, self._updates = np.zeros_like(self.totals), 0
        self.pnl_without_single_names, self._single_names_pnl = np.zeros(len(self.pnl)), None
        self.alone, self.single_name_jumps = None, {}
        self.observer.clear()

    def _add(self, exposure: Exposure, sign: float) -> None:
        self.totals += exposure.totals if sign > 0 else -exposure.totals
        if exposure.moves is not None:
            self._add_pnl(exposure, exposure.moves, sign)
        self.observer.add(exposure, sign)

    def _add_pnl(self, exposure: Exposure, moves: SortedMoves, sign: float) -> None:
        underlying, total = exposure.underlying, self.pnl_without_single_names
        if underlying.is_single_name:
            up, down = self.single_name_jumps.get(underlying.fundamental, (0.0, 0.0))
            squeeze, collapse = exposure.squeeze_and_collapse()
            jumps = up + sign * squeeze, down + sign * collapse
            self.single_name_jumps[underlying.fundamental] = jumps
        if moves.family.is_alone:
            self.alone = self.alone or AloneNames(self.pricers.factors.scenarios)
            self.alone.add(exposure, sign)
            return
        if underlying.is_single_name:
            if self._single_names_pnl is None:
                self._single_names_pnl = np.zeros(len(total))
            total = self._single_names_pnl
        exposure.add_pnl_to(total, sign, moves.historical)

    def _flag(self, exposure: Exposure) -> None:
        priced, symbol, held = exposure.pricer.priced, exposure.underlying.symbol, exposure.outright
        market, settings = self.pricers.market, self.pricers.factors.settings
        is_at_risk = exposure.options or held.net or held.pledged
        if is_at_risk and (doubts := doubts_about(symbol, market, settings.stale_seconds)):
            self._doubts[symbol] = doubts
        else:
            self._doubts.pop(symbol, None)
        doubtful = exposure.warnings or (priced and priced.stale)
        if exposure.unpriced or (doubtful and not exposure.is_empty):
            self.flagged[symbol] = exposure
        else:
            self.flagged.pop(symbol, None)
