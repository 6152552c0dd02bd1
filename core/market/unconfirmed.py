"""Prices that may be wrong, and so must not bring a call by themselves.

A jump is a tick far from each of the two before it. The next tick settles it either way, and
so does a like move in a related price. An opening that looks like a split is settled when the
`split` arrives and the last close is restated. Either is believed once it has stood for a while.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ...schemas.config.margin import ConfirmationSettings
from ...schemas.risk import Unconfirmed
from ..calendar import add_business_days, new_york_date, session_moment
from ..products.known_symbols import with_minis
from .market import MarketData
from .tape import Tick

_SPLIT_RATIOS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 35, 40, 50, 75, 100)
_TICKS_FOR_A_PACE = 8
_TICKS_WAITED_FOR = 3
_LIKE_MOVE = 0.5  # the share of a jump that a related price must show


class Doubt(NamedTuple):
    price: Unconfirmed
    back: float  # the change that would undo it, as a share of the price now


class PriceDoubts:
    """It follows the market's change log, and depends on the market alone."""

    def __init__(self, market: MarketData, settings: ConfirmationSettings) -> None:
        self.by_symbol: dict[str, Doubt] = {}
        self._related: dict[str, set[str]] = defaultdict(set)  # by fundamental underlying
        self._market, self._settings, self._version = market, settings, -1

    def read_market(self) -> set[str]:
        """Returns the symbols whose last tick has taken back a jump."""
        market = self._market
        moved, self._version = market.changes.since(self._version), market.changes.version
        if moved is None:
            self.by_symbol.clear()
            self._related.clear()
        taken_back = set()
        for symbol in market.priced() if moved is None else moved:
            if not (ticks := market.prices.recent_ticks(symbol)):
                continue
            self._related[market.reference.lineage(symbol)[-1]].add(symbol)
            doubt = self._split(symbol, ticks) or self._jump(symbol, ticks)
            for name in with_minis(symbol):
                self.by_symbol.pop(name, None)
                if doubt:
                    self.by_symbol[name] = doubt
                if self._is_back(ticks):
                    taken_back.add(name)
        return taken_back

    def is_confirmed(self, price: Unconfirmed) -> bool:
        """Whether another price on the same fundamental underlying has made the jump too."""
        if price.reason != "jump":
            return False
        reference, prices, symbol = self._market.reference, self._market.prices, price.symbol
        before, last = prices.recent_ticks(symbol)[-2:]
        if before.price <= 0:
            return False
        jump = (last.price / before.price - 1) / reference.leverage(symbol)
        for other in self._related[reference.lineage(symbol)[-1]] - {symbol}:
            ticks = prices.recent_ticks(other)
            then = next((one for one in reversed(ticks) if one.time <= before.time), None)
            # A much older tick may differ by a move that came before this one.
            if then and then.price > 0 and before.time - then.time <= last.time - before.time:
                move = (ticks[-1].price / then.price - 1) / reference.leverage(other)
                if move / jump >= _LIKE_MOVE:
                    return True
        return False

    def _step(self, before: Tick, after: Tick) -> int:
        """+1 or -1 for a jump up or down, and otherwise 0."""
        change = after.price - before.price
        return int(math.copysign(abs(change) > self._settings.jump * abs(before.price), change))

    def _is_back(self, ticks: Sequence[Tick]) -> bool:
        return len(ticks) > 2 and self._step(*ticks[-3:-1]) != 0 == self._step(ticks[-3], ticks[-1])

    def _jump(self, symbol: str, ticks: Sequence[Tick]) -> Doubt | None:
        if len(ticks) < 2 or not (step := self._step(*ticks[-2:])) or self._is_back(ticks):
            return None
        if len(ticks) > 2 and self._step(*ticks[-3:-1]) == step:
            return None  # two jumps the same way are a market on the move
        settings, wait = self._settings, self._settings.least_seconds
        if len(ticks) > _TICKS_FOR_A_PACE:
            pace = median(b.time - a.time for a, b in pairwise(ticks[-_TICKS_FOR_A_PACE - 1 : -1]))
            wait = max(wait, min(_TICKS_WAITED_FOR * pace, settings.most_seconds))
        before, last = ticks[-2:]
        until = datetime.fromtimestamp(last.time + wait, UTC)
        back = (before.price - last.price) / (last.price or 1.0)
        return Doubt(Unconfirmed(symbol=symbol, reason="jump", until=until), back) if wait else None

    def _split(self, symbol: str, ticks: Sequence[Tick]) -> Doubt | None:
        """A split takes effect between sessions, so a fall within one is never taken for it."""
        market, settings = self._market, self._settings
        if not settings.split_minutes or not market.reference.product(symbol).can_be_lent:
            return None
        today = new_york_date(ticks[-1].time)
        close = market.fixing(symbol, add_business_days(today, -1), "pm")
        opening = market.prices.fixing(symbol, today, "am")
        if not close or not opening:
            return None
        ratio = max(close / opening, opening / close)
        if all(abs(ratio / usual - 1) > settings.split_tolerance for usual in _SPLIT_RATIOS):
            return None
        began = session_moment(today, "am")
        if new_york_date(ticks[0].time) < today:  # a quiet stock's first tick may come much later
            began = max(began, next(t.time for t in ticks if new_york_date(t.time) == today))
        until = datetime.fromtimestamp(began + 60 * settings.split_minutes, UTC)
        if until.timestamp() <= ticks[-1].time:
            return None
        return Doubt(Unconfirmed(symbol=symbol, reason="split", until=until), close / opening - 1)
