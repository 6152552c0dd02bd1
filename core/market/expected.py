"""The price that a new tick should be compared with, on whichever side of an action it falls."""

from .market import MarketData
from .tape import Tick


def expected_price(market: MarketData, symbol: str, time: float, price: float) -> Tick | None:
    """The last price in the shares of `time`. Where that is open, as near to `price` as may be."""
    last = market.spot(symbol)
    announcements = market.reference.announcements.by_symbol.get(symbol)
    if last is None or not announcements:
        return last
    expected, ratios = last.price, [1.0]
    for announced in announcements:
        action, moment = announced.action, announced.action.ts.timestamp()
        if not action.kept:
            continue
        if market.clock < moment <= time:
            expected = (expected - action.cash) / action.kept
        elif time < moment <= market.clock:
            expected = expected * action.kept + action.cash
        if action.others and last.time < moment <= time:
            expected = min(expected, price)  # any part of its value may have been spun off
        if any(last.time < one.ts.timestamp() <= time for one in announced.questioned):
            ratios.append(action.kept)
    nearest = min((expected / ratio for ratio in ratios), key=lambda one: abs(one - price))
    return Tick(last.time, nearest)
