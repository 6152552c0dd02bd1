"""Each past day's margin, from the monitor itself, beside the loss of the next two days."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from ...schemas.config import Config
from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ...schemas.ledger import Position, Positions
from ...schemas.risk import MarginUpdate
from ..history import CurveHistory, FuturesHistory
from ..margin.monitor import Monitor
from ..market.reference import Reference
from ..pricing.treasury import cash_flows
from ..products.option import Series
from ..scenarios.history.calibration_data import CalibrationData
from ..scenarios.history.daily_moves import count_until
from ..scenarios.history.universe import names_of
from ..scenarios.scenario_set import ScenarioSet
from .books import Books, DayBooks
from .cycle import daily_sets
from .past_market import PastMarket, close_of
from .track import HORIZON, PARTS, Track

_EARLIEST = date(1970, 12, 31)  # the monitor's clock counts from 1970
_Outcome = tuple[MarginUpdate, float]  # and the loss that followed
Outcomes = list[tuple[date, _Outcome]]  # one account's


@dataclass(frozen=True)
class Backtest:
    tracks: list[Track]
    notes: list[str]  # what a reader must know to judge it


def backtest(
    sources: CalibrationData,
    books: Books,
    config: Config,
    *,
    curve: CurveHistory | None = None,
    futures: Sequence[FuturesHistory] = (),
    first: date | None = None,
    last: date | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Every close of the market factor from `first` to `last` that has two more after it."""
    settings = config.scenarios
    leader = names_of(sources, settings)[0].symbol
    calendar: list[date] = sources.histories[leader].dates.tolist()
    span = backtest_span(sources, leader, config, first, last)
    days, notes = calendar[span.start : span.stop], {}
    if first and (days[0] - first).days > settings.stale_days:
        notes[f"the run begins on {days[0]}, the first day that can be margined"] = None
    past = PastMarket(sources, curve, settings, leader, futures)
    outcomes: dict[str, Outcomes] = defaultdict(list)
    if not books.has_treasuries:
        sources, note = curve_for_options(sources, books.has_options, days[0], settings)
        notes |= dict.fromkeys(note)
    sets = daily_sets(sources, settings, leader, days, seed)
    for done, (at, scenarios) in enumerate(zip(span, sets, strict=True), 1):
        closes = calendar[at : at + HORIZON + 1]
        found = _one_day(closes, books.on(closes[0], past), past, scenarios, config, notes)
        for account, outcome in found.items():
            outcomes[account].append((closes[0], outcome))
        if progress:
            progress(done, len(days))
    if not outcomes:
        raise Unusable(f"no account has a live, priced position from {days[0]} to {days[-1]}")
    notes |= dict.fromkeys(first_warnings(outcomes.values()))
    for account in books.accounts:
        if missed := len(days) - len(outcomes[account]):
            notes[f"{account}: left out {missed} days with no live position or no close"] = None
    tracks = [track_of(outcomes[account]) for account in books.accounts if outcomes[account]]
    return Backtest(tracks, list(notes))


def curve_for_options(
    sources: CalibrationData, has_options: bool, first: date, settings: ScenarioSettings
) -> tuple[CalibrationData, list[str]]:
    """The curve's daily refit is slow, so it is kept only where options can move with it."""
    if not has_options:
        return replace(sources, curve={}), []
    refitted = first.replace(day=1) - timedelta(days=1)
    known = (np.count_nonzero(moves.until(refitted).values) for moves in sources.curve.values())
    if all(count >= settings.least_days for count in known):
        return sources, []
    note = f"the curve has too few days before {first} to be simulated, so options ignore its moves"
    return replace(sources, curve={}), [note]


def first_warnings(outcomes: Iterable[Outcomes]) -> list[str]:
    """The monitor's own, each once, though the figures in it change from day to day."""
    first: dict[str, str] = {}
    for days in outcomes:
        for day, (margin, _) in days:
            for warning in margin.warnings:
                first.setdefault(re.sub(r"\d+", "", warning), f"first on {day}: {warning}")
    return list(first.values())


def backtest_span(
    sources: CalibrationData, leader: str, config: Config, first: date | None, last: date | None
) -> range:
    """Positions in the leader's history. By default it starts once there is a full window."""
    dates, settings = sources.histories[leader].dates, config.scenarios
    stop = len(dates) - HORIZON
    if last is not None:
        stop = min(stop, count_until(dates, last))
    if first is None:
        start = settings.days if stop > settings.days else settings.least_days
    else:
        start = max(count_until(dates, first - timedelta(days=1)), settings.least_days)
    start = max(start, count_until(dates, _EARLIEST))
    if start >= stop:
        raise Unusable(
            f"there is no day to test from {first or 'the start'} to {last or 'the end'}: "
            f"{leader} runs from {dates[0]} to {dates[-1]}, and a day must be after {_EARLIEST}, "
            f"with {settings.least_days} closes before it and {HORIZON} after"
        )
    return range(start, stop)


def _one_day(
    closes: Sequence[date],
    books: DayBooks,
    past: PastMarket,
    scenarios: ScenarioSet,
    config: Config,
    notes: dict[str, None],
) -> dict[str, _Outcome]:
    """The loss is the fall in net asset value, so it is of just the positions that are margined."""
    today, end = closes[0], closes[-1]
    monitor = Monitor(config, scenarios)
    monitor.apply_all(books.listings)
    reference = monitor.market.reference
    held = {
        account: positions
        for account, positions in books.positions.items()
        if positions
        and all(
            past.can_price(underlying, day, reference)
            for underlying in {reference.underlying_of(one.symbol) for one in positions}
            for day in (today, end)
        )
    }
    symbols = sorted({one.symbol for positions in held.values() for one in positions})
    underlyings = sorted(set(map(reference.underlying_of, symbols)))
    options = [one for one in map(reference.contract, symbols) if isinstance(one, Series)]
    volatilities = {
        underlying: past.volatility.source(reference.lineage(underlying), today)
        for underlying in sorted({series.underlying for series in options})
    }
    for underlying, source in volatilities.items():
        notes[f"options on {underlying} are valued by model, from {source.description}"] = None

    monitor.apply_all(past.prices(underlyings, today, reference))
    monitor.apply_all(past.quotes(options, volatilities, today, reference))
    ts = close_of(today)
    monitor.apply_all([Positions(ts=ts, account=name, positions=held[name]) for name in held])
    margins = {account: fully_priced(monitor.margin(account), today) for account in held}

    for day in closes[1:]:  # a series may expire on the day between
        monitor.apply_all(past.prices(underlyings, day, reference))
    monitor.apply_all(past.quotes(options, volatilities, end, reference))
    outcomes = {}
    for account, margin in margins.items():
        value = fully_priced(monitor.margin(account), end).net_asset_value
        value += _coupons(held[account], today, end, reference)
        outcomes[account] = margin, round(margin.net_asset_value - value, 2)
    return outcomes


def fully_priced(margin: MarginUpdate, day: date) -> MarginUpdate:
    if margin.unpriced:
        raise Unusable(f"{margin.account} holds {margin.unpriced[0]}, which has no price on {day}")
    return margin


def _coupons(positions: Sequence[Position], today: date, end: date, reference: Reference) -> float:
    """Paid in between, and so gone from a bond's value. Its last is in its value at maturity."""
    paid = 0.0
    for position in positions:
        bond = reference.contract(position.symbol)
        if isinstance(bond, Series) or not bond.coupon or not bond.maturity or bond.maturity <= end:
            continue
        before, after = (cash_flows(bond.coupon, bond.maturity, day) for day in (today, end))
        if after.accrued < before.accrued:
            paid += position.quantity * reference.multiplier(position.symbol) * 50 * bond.coupon
    return paid


def track_of(days: Outcomes, tolerance: float = 0.0) -> Track:
    margins = [margin for _, (margin, _) in days]
    return Track(
        account=margins[0].account,
        kind=margins[0].kind,
        dates=np.array([day for day, _ in days], dtype="datetime64[D]"),
        parts={part: np.array([getattr(margin, part) for margin in margins]) for part in PARTS},
        value_at_risk=np.array([margin.value_at_risk for margin in margins]),
        losses=np.array([loss for _, (_, loss) in days]),
        tolerance=tolerance,
    )
