"""Each strategy's margin on each past day, from the monitor itself, beside what it then lost."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from ....schemas.config import Config
from ....schemas.errors import Unusable
from ....schemas.ledger import Position, Positions
from ....schemas.reference import Account
from ....schemas.risk import MarginUpdate
from ...history import ChainDay, CurveHistory, FuturesHistory
from ...margin.monitor import Monitor
from ...products.option import LONG_AGO
from ...scenarios.history.calibration_data import CalibrationData
from ...scenarios.history.universe import names_of
from ...scenarios.scenario_set import ScenarioSet
from ..backtest import (
    Outcomes,
    backtest_span,
    curve_for_options,
    first_warnings,
    fully_priced,
    track_of,
)
from ..cycle import daily_sets
from ..past_market import PastMarket, close_of
from ..surface_history import SurfaceHistory
from ..track import HORIZON, Track
from .futures_source import FuturesSource
from .option_prices import ChainPrices, OptionPrices, SurfacePrices
from .option_source import OptionSource
from .sources import StrategyName, StrategySource, StruckDay

Direction = Literal["long", "short"]
DIRECTIONS: dict[Direction, int] = {"long": 1, "short": -1}
# An option that expires worthless loses just its VaR, the premium, give or take a rounded cent.
_TIE = 1.0  # dollars
_DAYS_NAMED = 12  # in a note


class HeldStrategy(NamedTuple):
    source: str
    family: str
    strategy: str
    direction: Direction


@dataclass(frozen=True)
class SuitePrices:
    """Where the losses come from. Each underlying's chains, surface or futures is one source."""

    chains: Mapping[str, Sequence[ChainDay]]
    surfaces: Sequence[SurfaceHistory] = ()
    futures: Sequence[FuturesHistory] = ()
    curve: CurveHistory | None = None


@dataclass(frozen=True)
class SuiteResult:
    tracks: dict[HeldStrategy, Track]
    notes: list[str]  # what a reader must know to judge it


def run_suite(
    history: CalibrationData,
    prices: SuitePrices,
    config: Config,
    *,
    first: date | None = None,
    last: date | None = None,
    every: int = 1,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> SuiteResult:
    """Every `every`-th close at which a source has prices, and has them two closes later too."""
    settings = config.scenarios
    leader = names_of(history, settings)[0].symbol
    calendar: list[date] = history.histories[leader].dates.tolist()
    span = backtest_span(history, leader, config, first, last)
    past = PastMarket(history, prices.curve, settings, leader, prices.futures)
    sources = _sources(history, prices, past)
    covered = {source: _covered(source, calendar, span) for source in sources}
    tested = sorted(set().union(*covered.values()))[::every]
    has_options = bool(prices.chains or prices.surfaces)
    history, notes = curve_for_options(history, has_options, calendar[tested[0]], settings)

    outcomes: dict[HeldStrategy, Outcomes] = defaultdict(list)
    pivots: dict[tuple[str, str], list[date]] = defaultdict(list)
    sets = _sets(history, config, leader, calendar, tested, seed)
    for done, (at, scenarios) in enumerate(zip(tested, sets, strict=True), 1):
        closes = calendar[at : at + HORIZON + 1]
        for source in sources:
            if at in covered[source]:
                for held, outcome in _margined(source, source.strike(closes), scenarios, config):
                    outcomes[held].append((closes[0], outcome))
        for symbol in history.chains:
            pivots[symbol, _source_of_pivots(symbol, scenarios, prices)].append(closes[0])
        if progress:
            progress(done, len(tested))

    tracks = {}
    for source in sources:
        own = [_held(source, name, side) for name in source.strategies for side in DIRECTIONS]
        if not outcomes.keys() & own:
            raise Unusable(f"{source.name}: no strategy could be struck on any day that was tested")
        tracks |= {held: track_of(outcomes[held], _TIE) for held in own if held in outcomes}
        found = source.notes() + _missing_days(covered[source], calendar)
        found += _missing_families(own, tracks)
        notes += [f"{source.name}: {note}" for note in found]
    notes += [
        f"the scenarios take {symbol}'s pivots from {source} on {len(days):,} days, "
        f"{days[0]} to {days[-1]}"
        for (symbol, source), days in pivots.items()
    ]
    return SuiteResult(tracks, notes + first_warnings(outcomes.values()))


def _sources(
    history: CalibrationData, prices: SuitePrices, past: PastMarket
) -> list[StrategySource]:
    closes = history.histories
    for symbol in [*prices.chains, *(one.underlying for one in prices.surfaces)]:
        if symbol not in closes:
            raise Unusable(f"strategies in options on {symbol} need a history of its own closes")
    options: list[OptionPrices] = [
        *(ChainPrices(days, closes[symbol]) for symbol, days in prices.chains.items()),
        *(SurfacePrices(one, closes[one.underlying]) for one in prices.surfaces),
    ]
    sources: list[StrategySource] = [
        *(OptionSource(one, past) for one in options),
        *map(FuturesSource, past.futures.roots.values()),
    ]
    if not sources:
        raise Unusable(
            "the strategies need prices to take their losses from: give daily chains in "
            "--implied, or --surface, or --futures"
        )
    return sources


def _covered(source: StrategySource, calendar: list[date], span: range) -> set[int]:
    found = {
        at for at in span if source.covers(calendar[at]) and source.covers(calendar[at + HORIZON])
    }
    if not found:
        raise Unusable(
            f"{source.name}: no close from {calendar[span[0]]} to {calendar[span[-1]]} has "
            "prices both then and two closes later"
        )
    return found


def _sets(
    history: CalibrationData,
    config: Config,
    leader: str,
    calendar: list[date],
    tested: list[int],
    seed: int,
) -> Iterator[ScenarioSet]:
    """The refits stay at the ends of months, so a day's set is the same whichever are tested."""
    days = {calendar[at] for at in tested}
    month_ends = {(day.year, day.month): day for day in calendar[tested[0] : tested[-1] + 1]}
    cycle = sorted(days.union(month_ends.values()))
    sets = daily_sets(history, config.scenarios, leader, cycle, seed)
    return (scenarios for day, scenarios in zip(cycle, sets, strict=True) if day in days)


def _source_of_pivots(symbol: str, scenarios: ScenarioSet, prices: SuitePrices) -> str:
    """Chains serve only once there are enough of them, so a short run may test other pivots."""
    source = scenarios.record.factors[symbol].pivot_source
    if source == "chains" and any(one.underlying == symbol for one in prices.surfaces):
        return "the fitted surface"
    return "assumed moves" if source in (None, "assumed") else str(source)


def _held(source: StrategySource, name: StrategyName, direction: Direction) -> HeldStrategy:
    return HeldStrategy(source.name, name.family, name.name, direction)


def _margined(
    source: StrategySource, struck: StruckDay, scenarios: ScenarioSet, config: Config
) -> Iterator[tuple[HeldStrategy, tuple[MarginUpdate, float]]]:
    """Each strategy is an account of its own in each direction.

    Its loss starts from the monitor's own value of it, which may be a little off the mids. That is
    the value that the requirement credits, and so the one from which the risk charge must reach.
    """
    monitor, ts = Monitor(config, scenarios), close_of(struck.day)
    events, accounts = list(struck.events), {}
    for name, strategy in struck.strategies.items():
        for direction, sign in DIRECTIONS.items():
            account = f"{direction} {name.name}"
            later_value = sign * (strategy.value - strategy.loss)
            accounts[account] = _held(source, name, direction), later_value
            positions = [
                Position(symbol=symbol, quantity=sign * quantity)
                for symbol, quantity in strategy.quantities.items()
            ]
            events.append(Account(ts=LONG_AGO, account=account, member="suite", kind="firm"))
            events.append(Positions(ts=ts, account=account, positions=positions))
    monitor.apply_all(events)
    for account, (held, later_value) in accounts.items():
        margin = fully_priced(monitor.margin(account), struck.day)
        yield held, (margin, round(margin.net_asset_value - later_value, 2))


def _missing_days(covered: set[int], calendar: list[date]) -> list[str]:
    missing = [str(calendar[at]) for at in range(min(covered), max(covered)) if at not in covered]
    if not missing:
        return []
    named = ", ".join(missing[:_DAYS_NAMED]) + (" and more" if missing[_DAYS_NAMED:] else "")
    return [f"left out {len(missing):,} closes with no prices then or two closes later: {named}"]


def _missing_families(own: list[HeldStrategy], tracks: Mapping[HeldStrategy, Track]) -> list[str]:
    struck = {held.family for held in own if held in tracks}
    missing = dict.fromkeys(held.family for held in own if held.family not in struck)
    return [f"nothing was listed from which to strike {', '.join(missing)}"] if missing else []
