"""Feed guards: a wild tick waits for a second one, and a wild stamp cannot move the clock."""

import logging
import math
from datetime import UTC, datetime
from typing import get_args

from ..core.calendar import DAY
from ..core.market.market import MarketData
from ..core.market.tape import Tick
from ..core.products.known_symbols import INDICES
from ..core.products.option import Series
from ..schemas.config.stream import GuardSettings
from ..schemas.errors import Unusable
from ..schemas.fields import Message
from ..schemas.journal import GuardState, Held
from ..schemas.operations import ClockTick, Fund
from ..schemas.prices import Price
from ..schemas.reference import ReferenceEvent
from ..schemas.risk import ProjectedDraw

log = logging.getLogger(__name__)

# Often stamped when they were exported, so their `ts` says nothing of the time in the market.
Undated = ReferenceEvent | Fund
_UNDATED = frozenset(get_args(Undated))  # `isinstance` is slow to say no to so many
# A tick that is let through, or one that is refused, with the reason.
Verdict = tuple[str, Price, str | None]


class TimeGuard:
    def __init__(self, settings: GuardSettings, state: GuardState) -> None:
        self._settings, self._state = settings, state
        self._jumps = 0  # refused in a row
        # On the machine's clock: the first and last of an unbroken run of events stamped about now.
        self._live_from = self._live_until = -math.inf

    def check(self, event: Message, time: float, now: float) -> None:
        """Raises `Unusable` for a stamp that cannot be right."""
        settings, state = self._settings, self._state
        if time > now + settings.max_ahead_days * DAY:
            raise Unusable(
                f"`ts` is in the future: more than {settings.max_ahead_days:g} days "
                "past this machine's clock"
            )
        span = settings.live_seconds
        unbroken = now - self._live_until <= span
        if abs(time - now) <= span:
            self._live_from, self._live_until = self._live_from if unbroken else now, now
        elif (
            time > now + settings.live_ahead_minutes * 60
            and unbroken
            and self._live_until - self._live_from >= span
        ):
            raise Unusable(
                f"`ts` is in the future: the feed is live, and this is more than "
                f"{settings.live_ahead_minutes:g} minutes past this machine's clock"
            )
        if time <= state.clock + settings.max_jump_days * DAY:
            self._jumps = 0
            return
        # Opening positions may be years older than the first price.
        opening = not state.clock or (not state.trading and time <= now)
        if opening or isinstance(event, Undated | ClockTick):
            return
        self._jumps += 1
        if self._jumps <= settings.jump_confirmations or time > now + DAY:
            raise Unusable(
                f"`ts` is in the future: more than {settings.max_jump_days:g} days past event "
                f"time, {datetime.fromtimestamp(state.clock, UTC):%F %T} UTC; if it is right, "
                "send a `clock_tick` and then this again"
            )

    def accept(self, event: Message, time: float) -> None:
        state = self._state
        if time > state.clock and type(event) not in _UNDATED:
            state.clock = time
        state.trading = state.trading or isinstance(event, (Price, ProjectedDraw))


class TickGuard:
    def __init__(self, settings: GuardSettings, state: GuardState, market: MarketData) -> None:
        self._settings, self._held, self._market = settings, state.held, market
        self._runs: dict[str, int] = {}  # ticks in a row with no pause

    @property
    def holding(self) -> int:
        return sum(not held.refused for held in self._held.values())

    def judge(self, source: str, event: Price, now: float) -> list[Verdict]:
        """The verdicts that a tick brings: on the one held before it, and on itself unless held."""
        market, symbol, price = self._market, event.symbol, event.mid
        if price is None or isinstance(market.reference.contract(symbol), Series):
            return [(source, event, None)]
        time = event.ts.timestamp()
        last = self._last(symbol, time)
        if last is None:
            return [(source, event, None)]
        move, wild = self._move(symbol, last.price, price), self._wild(symbol, time - last.time)
        held = self._held.get(symbol)
        if time < last.time or (held and event.ts < held.tick.ts):
            late = f"a late tick of {price:g} is too far from the price of {last.price:g}"
            return [(source, event, late if move > wild else None)]
        if held and event == held.tick and not held.refused:
            return []  # a resend confirms nothing

        verdicts: list[Verdict] = []
        if held:
            del self._held[symbol]
            from_held = self._move(symbol, held.tick.mid or 0.0, price)
            confirms = from_held < min(move, wild) and event != held.tick
            if not held.refused:
                reason = None if confirms else _refusal(held, f"the next was {price:g}")
                verdicts.append((held.source, held.tick, reason))
            if confirms:
                return [*verdicts, (source, event, None)]

        settings = self._settings
        run = self._runs.get(symbol, 0) + 1 if time - last.time <= settings.pause_seconds else 0
        self._runs[symbol] = run
        suspect = run >= settings.busy_ticks and move > math.log(settings.suspect_ratio)
        if move > wild or suspect:
            self._held[symbol] = Held(source, event, last.price, move > wild, now)
            log.warning("%s: holding %s at %g, after %g", source, symbol, price, last.price)
            return verdicts
        return [*verdicts, (source, event, None)]

    def reconsider(self, symbol: str) -> list[Verdict]:
        """A split or a listing that came late may explain a held tick."""
        held = self._held.get(symbol)
        time = held.tick.ts.timestamp() if held else 0.0
        if not held or not held.wild or (last := self._last(symbol, time)) is None:
            return []
        if self._move(symbol, last.price, held.tick.mid or 0.0) > self._wild(
            symbol, time - last.time
        ):
            return []
        del self._held[symbol]
        return [(held.source, held.tick, None)]

    def expire(self, time: float = -math.inf, now: float = -math.inf) -> list[Verdict]:
        """Ends the holds that have lasted, by event time or by the machine's clock."""
        verdicts: list[Verdict] = []
        for symbol, held in list(self._held.items()):
            waited = max(time - held.tick.ts.timestamp(), now - held.since)
            if held.refused or waited <= self._settings.hold_seconds:
                continue
            reason = None
            if held.wild:
                held.refused = True
                reason = _refusal(held, "no second tick has confirmed it")
            else:
                del self._held[symbol]
            verdicts.append((held.source, held.tick, reason))
        return verdicts

    def _last(self, symbol: str, time: float) -> Tick | None:
        """The last price, in the terms that hold at `time`, on whichever side of a split."""
        last = self._market.spot(symbol)
        if last is None:
            return None
        price, reference = last.price, self._market.reference
        for split in reference.announced_splits(symbol):
            in_effect, due = split in reference.splits, split.ts.timestamp() <= time
            price *= split.ratio ** (in_effect - due)
        return Tick(last.time, price)

    def _move(self, symbol: str, before: float, after: float) -> float:
        """The size of a move, as a log ratio."""
        if self._market.reference.instrument(symbol).negative_prices:
            # No ratio spans zero, so the change is set against a scale that cannot vanish.
            scale = max(abs(before), self._settings.least_scale)
            return math.log1p(abs(after - before) / scale)
        return abs(math.log(after / before)) if min(before, after) > 0 else math.inf

    def _wild(self, symbol: str, gap: float) -> float:
        settings, fundamental = self._settings, self._market.reference.lineage(symbol)[-1]
        if fundamental.startswith("VIX"):
            ratio = settings.wild_vix_ratio
        elif fundamental in INDICES or self._market.reference.instrument(symbol).kind == "index":
            ratio = settings.wild_index_ratio
        else:
            ratio = settings.wild_ratio
        leverage = max(abs(self._market.reference.leverage(symbol)), 1.0)
        periods = max(abs(gap) / DAY / settings.wild_ratio_days, 1.0)
        return leverage * math.log(ratio) * math.sqrt(periods)


def _refusal(held: Held, why: str) -> str:
    return (
        f"a wild tick was held and not used: {held.tick.symbol} at {held.tick.mid:g} "
        f"after {held.last:g}, and {why}"
    )
