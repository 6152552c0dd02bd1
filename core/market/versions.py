"""The descriptions of one kind of thing, each in effect from its own time."""

import heapq
import math
from bisect import bisect_right
from typing import Generic, TypeVar

from msgspec.structs import replace

from ...schemas.fields import Message

_Event = TypeVar("_Event", bound=Message)
_LAST_YEAR_OF_DEFAULTS = 1971  # what a file only implies is stamped no later
# The clock stands at the last price or trade, so it trails a change that is stamped as it is made.
CLOCK_LAG = 30.0  # seconds


class Versions(Generic[_Event]):
    """The result never depends on the order of arrival, except between equal stamps.

    Reference data is often stamped when it was exported, so the first description of a thing
    holds from the start. A description that only repeats the one before keeps that one's time.
    """

    def __init__(self, *, keeps_the_past: bool = False) -> None:
        self.current: dict[str, _Event] = {}
        self._keeps_the_past = keeps_the_past
        self._sent: dict[str, list[_Event]] = {}  # by time; of equal ones, the first and the last
        self._due: list[tuple[float, str]] = []  # a heap of when to look at a key again

    @property
    def next_change(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def add(self, key: str, event: _Event, *, at_once: bool = False) -> None:
        """Call `choose` next. With `at_once` it does not wait behind earlier descriptions."""
        sent = [one for one in self._sent.get(key, ()) if one.ts != event.ts]
        sent.insert(bisect_right(sent, event.ts, key=lambda one: one.ts), event)
        stated = [one for one in sent if one.ts.year > _LAST_YEAR_OF_DEFAULTS]
        sent = stated if stated and not at_once else sent[-1:]
        self._sent[key] = [
            one
            for place, one in enumerate(sent)
            if place in (0, len(sent) - 1)
            or not (_same(sent[place - 1], one) and _same(one, sent[place + 1]))
        ]

    def changes(self, key: str) -> list[_Event]:
        """The descriptions that differ from the one before, oldest first."""
        sent = self._sent.get(key, [])
        return [one for at, one in enumerate(sent) if not (at and _same(sent[at - 1], one))]

    def choose(self, key: str, clock: float) -> bool:
        """Puts the right description into effect, and says whether it is another.

        Until the clock has started, that is the latest.
        """
        changes = self.changes(key)
        begun = max(sum(not clock or _start(one) <= clock for one in changes), 1)
        if not clock and len(changes) > 1 and not self._keeps_the_past:
            heapq.heappush(self._due, (1.0, key))
        elif begun < len(changes):
            heapq.heappush(self._due, (_start(changes[begun]), key))
        before, chosen = self.current.get(key), changes[begun - 1]
        self.current[key] = chosen
        if clock and not self._keeps_the_past:
            self._sent[key] = [one for one in self._sent[key] if one.ts >= chosen.ts]
        return before != chosen

    def take_due(self, clock: float) -> list[str]:
        """The keys to `choose` for again."""
        keys = set()
        while self._due and self._due[0][0] <= clock:
            keys.add(heapq.heappop(self._due)[1])
        return sorted(keys)

    def events(self) -> list[_Event]:
        return [event for sent in self._sent.values() for event in sent]


def _start(event: Message) -> float:
    return event.ts.timestamp() - CLOCK_LAG


def _same(first: Message, second: Message) -> bool:
    return replace(first, ts=second.ts) == second
