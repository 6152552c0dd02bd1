"""The input topics as one stream: each partition in its own order, and merged by event time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...schemas import codec
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.ledger import Exercise
from ...schemas.operations import DayClose
from ...schemas.topics import INPUT_TOPICS
from .frames import Assembler
from .log import POSITION_HEADER, SCENARIO_SETS, Place, Reader, Record, header

TOPICS = (*INPUT_TOPICS, SCENARIO_SETS)
_FIRST = ("reference", SCENARIO_SETS)  # whatever their stamps
_AT_ONE_TIME = ("positions", "prices", "trades", "operations", "projected-draws")


@dataclass(slots=True)
class Arrival:
    place: Place
    offset: int
    value: bytes
    read_at: float
    event: Message | Unusable | None = None  # None for a scenario set
    time: float = -math.inf


class _Queue:
    """One partition's records, decoded only as they near the front."""

    def __init__(self, place: Place, offset: int) -> None:
        self.place = place
        self.cursor = offset  # everything before it has been taken
        self.rank = _AT_ONE_TIME.index(place.topic) if place.topic in _AT_ONE_TIME else -1
        self.arrivals: deque[Arrival] = deque()
        self.behind = True
        self._assembler = Assembler()

    def extend(self, records: Sequence[Record], now: float) -> None:
        place = self.place
        for record in records:
            value = record.value or b""
            if place.topic == SCENARIO_SETS:
                value = self._assembler.add(record)
            elif record.headers and header(record, POSITION_HEADER) is not None:
                continue  # our own draw, which the fund has had
            if value is not None:
                self.arrivals.append(Arrival(place, record.offset, value, now))

    def order(self) -> tuple[float, int]:
        """The front's turn. It takes the next one's time if earlier, so a bad stamp blocks none."""
        arrivals = self.arrivals
        time = self._decoded(arrivals[0]).time
        if len(arrivals) > 1 and isinstance((second := self._decoded(arrivals[1])).event, Message):
            time = min(time, second.time)
        return time, self.rank

    def _decoded(self, arrival: Arrival) -> Arrival:
        if arrival.event is None and self.place.topic != SCENARIO_SETS:
            try:
                event = arrival.event = codec.decode(arrival.value)
            except Unusable as error:
                arrival.event = error
            else:
                if self.place.topic not in _FIRST:
                    arrival.time = event.ts.timestamp()
        return arrival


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
        reader.pause(one.place for one in queues if len(one.arrivals) > 1000 or _heavy(one))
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
            turns = sorted((q.order(), n) for n, q in enumerate(self._queues) if q.arrivals)
            if not turns:
                return
            queue = self._queues[turns[0][1]]
            limit = turns[1][0] if len(turns) > 1 else (math.inf, 0)
            while queue.arrivals and queue.order() <= limit:
                arrival = queue.arrivals[0]
                # These fix prices and holdings for good, so what they follow must have come.
                needs_others = isinstance(arrival.event, DayClose | Exercise)
                if needs_others and self._now() - arrival.read_at < self._patience:
                    self._stalled = True
                    return
                yield arrival
                queue.arrivals.popleft()
                queue.cursor = arrival.offset + 1


def _heavy(queue: _Queue) -> bool:
    return sum(len(arrival.value) for arrival in queue.arrivals) > 1 << 20
