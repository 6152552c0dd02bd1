"""What a holder of an underlying should be told about its corporate actions and its name."""

from collections.abc import Iterator

from ..calendar import DAY, new_york_day
from .announcements import describe, question_about
from .market import MarketData
from .rulings import is_contradicted

_IN_DOUBT_FOR = 5 * DAY


def doubts_about(underlying: str, market: MarketData, stale_seconds: float) -> list[str]:
    reference, doubts = market.reference, []
    parts = reference.today.parts(underlying)
    for symbol in parts:
        if symbol in reference.announcements.by_symbol or symbol in market.restater.applied:
            doubts += _about_actions(symbol, market)
        if len(parts) > 1:
            tick = market.spot(symbol)
            if tick is None or market.clock - tick.time > stale_seconds:
                doubts.append(f"{symbol}, which adjusted options deliver, has no recent price")
    followed = reference.instrument(underlying).underlying or ""
    if followed.endswith("=F") and reference.instruments.is_stock(root := followed[:-2]):
        doubts.append(
            f"{root} is a stock here, so the futures root is named {followed}, in the scenario "
            "set and in the liquidation settings too"
        )
    return doubts


def _about_actions(symbol: str, market: MarketData) -> Iterator[str]:
    recently = market.clock - _IN_DOUBT_FOR
    for announced in market.reference.announcements.by_symbol.get(symbol, ()):
        action, moment = announced.action, announced.action.ts.timestamp()
        if announced.sent[-1].ts.timestamp() > recently and announced.questioned:
            yield question_about(announced)
        if not action.kept and moment <= market.clock:
            yield f"{symbol} ended on {new_york_day(action.ts)} with {describe(action)}"
        if recently < moment <= market.clock and is_contradicted(action, market.restater):
            day = new_york_day(action.ts)
            yield f"{symbol} has {describe(action)} on {day}, but its price did not move with it"
    tick = market.spot(symbol)
    for done in market.restater.applied.get(symbol, [])[-1:]:
        if tick and tick.time < done.moment and (done.cash or done.spun_off):
            yield f"{symbol} has not traded since it went ex, so its price is an estimate"
