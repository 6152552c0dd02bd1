"""A worker's view of the others: their results, their addresses, the fund, and the lag."""

import logging
from collections.abc import Callable, Mapping

import msgspec

from ...core.fund.status import FundStatus
from ...schemas.calls import CallEvent
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.journal import Owner, Stored, read_stored
from ...schemas.risk import MarginUpdate, ProjectedDraw
from ..house import Feed
from .inputs import TOPICS
from .log import (
    POSITION_HEADER,
    SCENARIO_SETS,
    STATUS,
    Interrupted,
    Log,
    Outgoing,
    Place,
    Record,
    header,
    repeat_requests,
)

log = logging.getLogger(__name__)

_RESULTS = msgspec.json.Decoder(MarginUpdate | ProjectedDraw | CallEvent)
_ANNOUNCE_SECONDS = 2.0
_NO_LAG = ("projected-draws", SCENARIO_SETS)  # they also hold what is no event
_RECENT = 1000  # call events that a new worker reads back


class FundReport(Stored, kw_only=True, tag="fund"):
    status: FundStatus


class Lookout:
    def __init__(self, results: Feed[Message], now: Callable[[], float]) -> None:
        self._results, self._now = results, now
        self.fund: FundStatus | None = None
        self.lag = 0
        self.caught_up = False  # with the input that was there when the worker started
        self._first_ends: dict[Place, int] = {}
        self._owners: dict[int, tuple[str, float]] = {}  # by partition, with when it was heard
        self._answered_at = now()
        self._announced: tuple[frozenset[int], FundStatus | None, float] | None = None
        self._inputs: list[Place] = []
        self._offsets: dict[Place, int] = {}

    @property
    def silence(self) -> float:
        """Seconds since the broker last answered."""
        return self._now() - self._answered_at

    def owner(self, partition: int) -> str | None:
        url, heard = self._owners.get(partition, (None, 0.0))
        return url if self._now() - heard < 3 * _ANNOUNCE_SECONDS else None

    async def announce(
        self, shared: Log, url: str, mine: frozenset[int], fund: FundStatus | None
    ) -> None:
        last = self._announced
        if last and last[:2] == (mine, fund) and self._now() - last[2] < _ANNOUNCE_SECONDS:
            return
        news: list[Stored] = [Owner(url=url, partitions=sorted(mine))]
        news += [FundReport(status=fund)] if fund else []
        await shared.append([Outgoing(STATUS, msgspec.json.encode(one)) for one in news])
        self._announced = mine, fund, self._now()

    async def measure_lag(self, shared: Log, cursors: Mapping[str, int]) -> None:
        """From the input topics' ends, so it shows even when no worker leads."""
        places = await shared.places(TOPICS)
        before, self._inputs = self._inputs, places
        if before and before != places:
            raise Interrupted("an input topic has new partitions")
        ends = await shared.ends(one for one in places if one.topic not in _NO_LAG)
        self.lag = _unread(ends, cursors)
        self._first_ends = self._first_ends or ends
        self.caught_up = not _unread(self._first_ends, cursors)
        self._answered_at = self._now()

    async def run(self, shared: Log, partitions: int) -> None:
        places = await shared.places(["margin-updates", "projected-draws", "call-events", STATUS])
        starts, ends = await shared.starts(places), await shared.ends(places)
        back = {"call-events": _RECENT}
        offsets = {
            one: self._offsets.get(one, ends[one] - back.get(one.topic, 0)) for one in places
        }
        self._offsets = {one: min(max(offsets[one], starts[one]), ends[one]) for one in places}
        async with shared.reader(self._offsets, urgent=False) as reader:
            if any(ends[one] for one in places if one.topic == "margin-updates"):
                # A quiet account's last margin may be far back, so its owner is asked for it.
                await shared.append(repeat_requests(range(partitions)))
            while True:
                for place, records in (await reader.read(1)).items():
                    self._offsets[place] = records[-1].offset + 1
                    for record in records:
                        try:
                            self._hear(place.topic, record)
                        except (Unusable, msgspec.DecodeError, UnicodeDecodeError) as error:
                            log.warning("%s:%d: %s", shared.name(place), record.offset, error)

    def _hear(self, topic: str, record: Record) -> None:
        if topic == STATUS:
            news = read_stored(record.value or b"", Owner | FundReport, "a worker's status")
            if isinstance(news, Owner):
                self._owners.update(dict.fromkeys(news.partitions, (news.url, self._now())))
            else:
                self.fund = news.status
        elif topic != "projected-draws" or header(record, POSITION_HEADER) is not None:
            self._results.send(_RESULTS.decode(record.value or b""))


def _unread(ends: Mapping[Place, int], cursors: Mapping[str, int]) -> int:
    return sum(max(end - cursors.get(str(place), 0), 0) for place, end in ends.items())
