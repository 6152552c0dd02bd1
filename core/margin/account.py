"""One account's margin, kept up to date: a trade reprices one series, a tick one underlying."""

import heapq
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np

from ...schemas.fields import AccountKind
from ...schemas.risk import Greeks, MarginUpdate
from ..arrays import Floats
from ..ledger.book import Book
from ..ledger.holdings import Line
from ..products.option import Series
from . import tally as t
from .charges import Charges, charges
from .exposure import Exposure, Outright
from .holding import Deposits, deposits, option_sizes, retained_credit
from .liquidation import Costs, liquidation_cost, sub_portfolio, sub_portfolio_costs
from .portfolio import Portfolio
from .span import span_charge
from .tails import expected_shortfall
from .valuations import Valuations

_UPDATES_BETWEEN_REBUILDS = 2000  # so that rounding in the running sums cannot build up
_SHARED_WORK = 2000  # series; fewer are repriced sooner on one thread


def cents(dollars: float) -> float:
    return round(float(dollars), 2) + 0.0  # adding zero turns -0.0 into 0.0


def greeks_of(tally: Floats) -> Greeks:
    delta, gamma, vega, theta, rho = map(cents, tally[t.DELTA : t.RHO + 1].tolist())
    return Greeks(delta=delta, gamma=gamma, vega=vega, theta=theta, rho=rho)


def revalue_all(risks: list["AccountRisk"], valuations: Valuations) -> list[MarginUpdate]:
    """Prices the underlyings that they wait for, and then the accounts, on all cores if it pays."""
    cores = valuations.cores
    for risk in risks:
        risk.read_book()
    for symbol in set().union(*(risk.outdated for risk in risks)):
        valuations[symbol].refresh(cores)
    if len(risks) > 1 and sum(risk.work for risk in risks) >= _SHARED_WORK:
        return cores.map(AccountRisk.revalue, risks)
    return [risk.revalue() for risk in risks]


class AccountRisk:
    """Add an underlying to `outdated` when it ticks, and bring it up to date by `revalue_all`."""

    def __init__(self, book: Book, valuations: Valuations) -> None:
        self.book, self.valuations = book, valuations
        self.reference = valuations.market.reference
        self.kind: AccountKind = self.reference.account(book.account).kind
        self.exposures: dict[str, Exposure] = {}
        self.outdated: set[str] = set()  # underlyings
        self.revalued: set[str] = set()  # those that were outdated last time
        self.pnl = np.zeros(0)  # by scenario, in the set's order
        self.liquidation = (0.0, 0.0)  # its vega and delta costs
        self._fresh = True  # the exposures are new, and in none of the sums
        self._deposits = Deposits({}, {}, [])
        self._deposited: object = None
        self._faults: dict[str, str] = {}  # series that no model can price, and why
        self._portfolio = Portfolio(valuations.factors.size)
        self._tally = np.zeros(t.WIDTH)
        self._updates = 0
        self._families: dict[str, list[Exposure]] = defaultdict(list)  # by sub-portfolio
        self._costs: dict[str, Costs] = {}
        self._name_tails: dict[str, float] = {}  # of the single stocks
        self._flagged: dict[str, Exposure] = {}

    def read_book(self) -> None:
        book = self.book
        lines = book.holdings.lines
        symbols = book.changed
        if symbols is None or self._fresh:
            self.exposures.clear()
            self._faults.clear()
            symbols, self._fresh = None, True
        book.changed = set()
        if symbols is None or book.loans or self._deposited is not book.collateral:
            self._deposits, self._deposited = (
                deposits(book, self.kind, self.reference),
                book.collateral,
            )
        if symbols is None:
            held = self._deposits
            symbols = [*lines, *held.lent, *held.simulated, *(one.symbol for one in held.cut)]
        for symbol in symbols:
            self._read_line(symbol, lines.get(symbol))

    def _read_line(self, symbol: str, line: Line | None) -> None:
        contract = self.reference.contract(symbol)
        if isinstance(contract, Series) and contract.fault:
            self._faults.pop(symbol, None)
            if line and any(option_sizes(line, contract, self.kind)):
                self._faults[symbol] = contract.fault
            return
        underlying = contract.underlying if isinstance(contract, Series) else symbol
        exposure = self.exposures.get(underlying)
        if exposure is None:
            span = self.kind == "segregated_futures"
            exposure = self.exposures[underlying] = Exposure(self.valuations[underlying], span=span)
            if not self._fresh:
                self._families[sub_portfolio(exposure.valuation)].append(exposure)
        self.outdated.add(underlying)
        if isinstance(contract, Series):
            exposure.hold(contract, option_sizes(line, contract, self.kind))
            return
        line = line or Line()
        shares, cash = self._deposits.lent.get(symbol, (0.0, 0.0))
        pledged = self._deposits.simulated.get(symbol, 0.0)
        exposure.outright = Outright(
            line.net + shares, line.cost, line.traded, line.mark, cash, pledged
        )

    @property
    def work(self) -> int:
        """Roughly how many series the next `revalue` reprices."""
        return sum(
            8 + self.exposures[name].series_count for name in self.outdated & self.exposures.keys()
        )

    def revalue(self) -> MarginUpdate:
        outdated = self.revalued = self.outdated
        self.outdated = set()
        changed = [self.exposures[name] for name in sorted(outdated) if name in self.exposures]
        self._updates += len(changed)
        rebuild = self._fresh or 2 * len(changed) >= len(self.exposures)
        if self._fresh:
            self._start_afresh()
        if rebuild or self._updates > _UPDATES_BETWEEN_REBUILDS + len(self.exposures):
            self._portfolio, self._updates = Portfolio(self.valuations.factors.size), 0
            self._tally = np.zeros(t.WIDTH)
            for name, exposure in self.exposures.items():
                if name not in outdated:
                    self._count(exposure, 1.0)
        else:
            for exposure in changed:
                self._count(exposure, -1.0)
        self._fresh = False
        for exposure in changed:
            exposure.revalue(self.valuations.cores)
            self._count(exposure, 1.0)
            self._flag(exposure)
        for family in dict.fromkeys(sub_portfolio(exposure.valuation) for exposure in changed):
            self._sum_family(family)
        self.pnl = self._portfolio.historical()
        return self._margin()

    def _start_afresh(self) -> None:
        for table in (self._families, self._costs, self._name_tails, self._flagged):
            table.clear()
        for exposure in self.exposures.values():
            self._families[sub_portfolio(exposure.valuation)].append(exposure)

    def _count(self, exposure: Exposure, sign: float) -> None:
        self._tally += exposure.tally if sign > 0 else -exposure.tally
        self._portfolio.add(exposure, sign)

    def _flag(self, exposure: Exposure) -> None:
        valuation = exposure.valuation
        if exposure.unpriced or (not exposure.is_empty and (valuation.stale or exposure.warnings)):
            self._flagged[valuation.symbol] = exposure
        else:
            self._flagged.pop(valuation.symbol, None)

    def _sum_family(self, name: str) -> None:
        family, config = self._families[name], self.valuations.config
        if config.liquidation.enabled:
            liquidity = self.valuations.liquidity(min(one.valuation.symbol for one in family))
            self._costs[name] = sub_portfolio_costs(family, liquidity, config.liquidation)
        stocks = self._stocks(name)
        if len(stocks) == 1:
            self._name_tails[name] = stocks[0].tail
        elif stocks:
            size = stocks[0].valuation.tail_size
            self._name_tails[name] = expected_shortfall(self._name_pnl(name), size)
        else:
            self._name_tails.pop(name, None)

    def _stocks(self, name: str) -> list[Exposure]:
        family = self._families[name]
        return [
            one for one in family if one.moves and one.valuation.single_name and not one.is_empty
        ]

    def _name_pnl(self, name: str) -> Floats:
        first, *others = (exposure.historical_pnl() for exposure in self._stocks(name))
        return sum(others, first)[: self.valuations.factors.scenarios.count]

    def _charges(self) -> Charges:
        factors, settings = self.valuations.factors, self.valuations.config.margin
        count, tails = factors.scenarios.count, self._name_tails
        largest = heapq.nlargest(
            settings.concentrated_names, zip(tails.values(), tails, strict=True)
        )
        recorrelated = self._portfolio.recorrelated(factors.with_market) if tails else []
        return charges(
            self.pnl[:count],
            [pnl[:count] for pnl in recorrelated],
            [self._name_pnl(name) for _, name in largest],
            settings,
        )

    def _collateral(self, unpriced: set[str]) -> float:
        settings, posted = self.valuations.config.margin, self.book.collateral
        if posted is None:
            return 0.0
        total = posted.cash + self._tally[t.PLEDGED]
        for pledge in self._deposits.cut:
            value, valuation = pledge.value, self.exposures[pledge.symbol].valuation
            if value is None and valuation.spot is not None:
                price = max(valuation.spot + valuation.accrued, 0.0)
                value = (pledge.quantity or 0.0) * valuation.multiplier * price
            if value is None:
                unpriced.add(pledge.symbol)
            else:
                total += value * (
                    1 - (settings.haircut if pledge.haircut is None else pledge.haircut)
                )
        return total + (retained_credit(self.book) if settings.retain_credits else 0.0)

    def _margin(self) -> MarginUpdate:
        config, tally, name = self.valuations.config, self._tally.tolist(), self.book.account
        parts, span = self._charges(), None
        self.liquidation = (0.0, 0.0)
        if self.kind == "segregated_futures":
            months = ((one.valuation.lineage[-1], one.tally) for one in self.exposures.values())
            span = span_charge(months, config.span) | {
                "simulated_shortfall": parts.expected_shortfall
            }
            parts = Charges(parts.value_at_risk, span["total"], 0.0, 0.0)
        elif config.liquidation.enabled:
            costs = list(self._costs.values())
            self.liquidation = liquidation_cost(costs, tally[t.MINIMUM_COST], config.liquidation)

        # Parts are rounded first, so that the reported figures add up to the cent.
        parts, liquidation = Charges(*map(cents, parts)), cents(sum(self.liquidation))
        risk_charge = cents(parts.risk_charge(liquidation))
        net_asset_value = cents(tally[t.VALUE] + tally[t.UNSETTLED])
        requirement = cents(max(0.0, risk_charge - net_asset_value))
        flagged = self._flagged.values()
        unpriced = {*self._faults, *(symbol for one in flagged for symbol in one.unpriced)}
        collateral = cents(self._collateral(unpriced))
        stale = sorted(one.valuation.symbol for one in flagged if one.valuation.stale)
        closes = self.book.holdings.settled
        return MarginUpdate(
            ts=datetime.fromtimestamp(self.valuations.market.clock, UTC),
            account=name,
            member=self.reference.account(name).member,
            group=self.reference.group_of(name),
            kind=self.kind,
            expected_shortfall=parts.expected_shortfall,
            dependence_addon=parts.dependence_addon,
            concentration_addon=parts.concentration_addon,
            stress_addon=parts.stress_addon,
            liquidation_cost=liquidation,
            risk_charge=risk_charge,
            net_asset_value=net_asset_value,
            requirement=requirement,
            collateral=collateral,
            excess=cents(collateral - requirement),
            greeks=greeks_of(self._tally),
            unpriced=sorted(unpriced),
            warnings=self._warnings(len(unpriced), stale, round(tally[t.BORROWED_COUNT])),
            value_at_risk=parts.value_at_risk,
            collateral_known=self.book.collateral is not None,
            unsettled=cents(tally[t.UNSETTLED]),
            settled=cents(closes[-1][1]) if closes else 0.0,
            stale=stale,
            scenario_set=self.valuations.factors.scenarios.id,
            span=span and {part: cents(dollars) for part, dollars in span.items()},
        )

    def _warnings(self, unpriced: int, stale: list[str], borrowed: int) -> list[str]:
        warnings = set(self._faults.values())
        for exposure in self._flagged.values():
            valuation = exposure.valuation
            warnings.update(exposure.warnings)
            if exposure.unpriced and valuation.spot is None:
                warnings.add(f"{valuation.symbol} has no price")
            elif exposure.unpriced and exposure.moves is not None:
                warnings.add(
                    f"options on {valuation.symbol} have no usable quote to take a volatility "
                    "from, or expired before its first price"
                )
        first = []
        if unpriced:
            first.append(f"{unpriced} unpriced, and left out of every figure")
        if stale:
            first.append(f"stale prices: {', '.join(stale)}")
        if borrowed:
            first.append(f"{borrowed} series take their volatility from their neighbours")
        return first + sorted(warnings)
