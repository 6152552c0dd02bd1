"""What a holder of an underlying should be told about its corporate actions and its name."""

from typing import TYPE_CHECKING

from ..calendar import DAY
from ..products.known_symbols import FUTURES
from .announcements import describe, question_about

if TYPE_CHECKING:
    from .market import MarketData

_QUESTIONED_FOR = 5 * DAY


def doubts_about(underlying: str, market: "MarketData", stale_seconds: float) -> list[str]:
    reference, doubts = market.reference, []
    instrument = reference.instrument(underlying)
    if not instrument.underlying and underlying not in reference.announcements.by_symbol:
        return doubts
    parts = reference.today.parts(underlying)
    for symbol in parts:
        for announced in reference.announcements.by_symbol.get(symbol, ()):
            action, questioned = announced.action, announced.questioned
            if questioned and market.clock < questioned[-1].ts.timestamp() + _QUESTIONED_FOR:
                doubts.append(question_about(announced))
            if not action.kept and action.ts.timestamp() <= market.clock:
                doubts.append(f"{symbol} ended on {action.ts:%F} with {describe(action)}")
        if len(parts) > 1:
            tick = market.spot(symbol)
            if tick is None or market.clock - tick.time > stale_seconds:
                doubts.append(f"{symbol}, which adjusted options deliver, has no recent price")
    root = (instrument.underlying or "").removesuffix("=F")
    if root in FUTURES and root != instrument.underlying and reference.instruments.is_stock(root):
        doubts.append(
            f"{root} is a stock here, so the futures root is named {root}=F, in the scenario set "
            "and in the settings too"
        )
    return doubts
