"""The input topics as one stream: each partition in its own order, and merged by event time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence

from msgspec import Struct

from ...schemas import codec
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.ledger import Exercise
from ...schemas.operations import DayClose
from ...schemas.topics import INPUT_TOPICS
from .frames import Assembler
from .log import POSITION_HEADER, SCENARIO_SETS, Place, Reader, Record, header

TOPICS = (*INPUT_TOPICS, SCENARIO_SETS)
# Reference data and scenario sets go first, whatever their stamps.
_AT_ONE_TIME = ("positions", "prices", "trades", "operations", "projected-draws")
_NEEDS_OTHERS = (DayClose, Exercise)  # they fix prices and holdings for good


class Arrival(Struct, gc=False):
    place: Place
    offset: int
    value: bytes
    read_at: float
    event: Message | Unusable | None  # None for a scenario set
    time: float  # its turn in the merge


class _Queue:
    """One partition's records that are read and not yet taken."""

    def __init__(self, place: Place, offset: int) -> None:
        self.place = place
        self.cursor = offset  # everything before it has been taken
        self.rank = _AT_ONE_TIME.index(place.topic) if place.topic in _AT_ONE_TIME else -1
        self.arrivals: deque[Arrival] = deque()
        self.behind = True
        self._assembler = Assembler()

    def extend(self, records: Sequence[Record], now: float) -> None:
        place, arrivals, timed = self.place, self.arrivals, self.rank >= 0
        for record in records:
            value, event, time = record.value or b"", None, -math.inf
            if place.topic == SCENARIO_SETS:
                if (value := self._assembler.add(record)) is None:
                    continue
            elif record.headers and header(record, POSITION_HEADER) is not None:
                continue  # our own draw, which the fund has had
            else:
                try:
                    event = codec.decode(value)
                except Unusable as error:
                    event = Unusable(str(error))  # without the frames that it would keep alive
                else:
                    time = event.ts.timestamp() if timed else time
                    if arrivals and time < arrivals[-1].time:
                        arrivals[-1].time = time  # so that one stamp far ahead holds up no other
            arrivals.append(Arrival(place, record.offset, value, now, event, time))


class Inputs:
    def __init__(
        self,
        reader: Reader,
        cursors: Mapping[Place, int],
        patience: float,
        now: Callable[[], float],
    ) -> None:
        self._reader, self._patience, self._now = reader, patience, now
        self._queues = [_Queue(place, offset) for place, offset in cursors.items()]
        self._positions = dict(cursors)
        self._stalled = False

    @property
    def backlog(self) -> bool:
        """Whether more can be taken without waiting for a producer."""
        return not self._stalled and any(one.arrivals or one.behind for one in self._queues)

    def cursors(self) -> dict[str, int]:
        for queue in self._queues:
            if not queue.arrivals and queue.place.topic != SCENARIO_SETS:
                queue.cursor = self._positions[queue.place]
        return {str(queue.place): queue.cursor for queue in self._queues}

    async def fill(self, seconds: float) -> None:
        """Reads no more of a partition while some is left, so lag grows and memory does not."""
        queues, reader = self._queues, self._reader
        ready = any(one.arrivals for one in queues) and not (self._stalled or self._starved())
        reader.pause(one.place for one in queues if _is_full(one))
        fetched = await reader.read(0 if ready else seconds)
        now = self._now()
        for queue in queues:
            if records := fetched.get(queue.place):
                queue.extend(records, now)
            if records or queue.behind or not fetched:
                self._positions[queue.place] = await reader.position(queue.place)
                queue.behind = await reader.is_behind(queue.place)

    def _starved(self) -> bool:
        """A partition whose next record is on its way may hold the earliest event."""
        return any(one.behind and not one.arrivals for one in self._queues)

    def ready(self) -> Iterator[Arrival]:
        """Each is taken only once the next is asked for, so a reader can stop short of one."""
        self._stalled = False
        while not self._starved():
            turns = sorted(
                (queue.arrivals[0].time, queue.rank, number)
                for number, queue in enumerate(self._queues)
                if queue.arrivals
            )
            if not turns:
                return
            queue = self._queues[turns[0][2]]
            until = turns[1][:2] if len(turns) > 1 else (math.inf, 0)
            while queue.arrivals and ((arrival := queue.arrivals[0]).time, queue.rank) <= until:
                waits = isinstance(arrival.event, _NEEDS_OTHERS)
                if waits and self._now() - arrival.read_at < self._patience:
                    self._stalled = True
                    return
                yield arrival
                queue.arrivals.popleft()
                queue.cursor = arrival.offset + 1


def _is_full(queue: _Queue) -> bool:
    """Enough for a few batches, so that the next fetch has time to come."""
    arrivals = queue.arrivals
    return len(arrivals) > 8000 or sum([len(one.value) for one in arrivals]) > 2 << 20
