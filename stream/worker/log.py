"""What a worker needs of Kafka, so that the same code runs on a simulated one."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

Headers = Sequence[tuple[str, bytes]]


class Place(NamedTuple):
    """One partition. The topic has no prefix."""

    topic: str
    partition: int = 0

    def __str__(self) -> str:
        return f"{self.topic}:{self.partition}"


JOURNAL = Place("journal")
FUND_LOG = Place("fund-log")
MANIFESTS = Place("snapshots", 0)
BLOBS = Place("snapshots", 1)
SCENARIO_SETS = "scenario-sets"
STATUS = "status"
PARTITIONS = "partitions"

# On a worker's margin updates and draws: the journal's sequence number behind them.
POSITION_HEADER = "marginwatch-position"


class Record(Protocol):
    @property
    def offset(self) -> int: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Headers: ...


class Outgoing(NamedTuple):
    topic: str
    value: bytes
    key: bytes | None = None
    headers: Headers = ()
    partition: int | None = None  # by default the key chooses


class Interrupted(Exception):
    """A write failed, or a read fell off its log. Recovery will sort out what was done."""


class Reader(Protocol):
    async def read(self, seconds: float) -> Mapping[Place, Sequence[Record]]:
        """What has come, of a bounded size; it waits up to `seconds` for anything."""
        ...

    async def position(self, place: Place) -> int:
        """The next offset to be read."""
        ...

    async def is_behind(self, place: Place) -> bool:
        """Whether more is known to be there."""
        ...

    def pause(self, places: Iterable[Place]) -> None:
        """Reads all but these."""


class Log(Protocol):
    def name(self, place: Place) -> str:
        """With the prefix, for people."""
        ...

    async def places(self, topics: Iterable[str]) -> list[Place]: ...

    async def starts(self, places: Iterable[Place]) -> dict[Place, int]: ...

    async def ends(self, places: Iterable[Place]) -> dict[Place, int]: ...

    def reader(
        self, offsets: Mapping[Place, int], *, urgent: bool = True
    ) -> AbstractAsyncContextManager[Reader]:
        """One that is not urgent gathers records for a moment, which costs far less."""
        ...

    async def append(self, records: Sequence[Outgoing]) -> list[int]:
        """Their offsets, once every one is acknowledged. Each partition keeps their order."""
        ...

    async def truncate(self, offsets: Mapping[Place, int]) -> None:
        """Deletes what is before each offset."""


def header(record: Record, name: str) -> bytes | None:
    for key, value in record.headers:
        if key == name:
            return value
    return None


def repeat_requests(partitions: Iterable[int]) -> list[Outgoing]:
    """Each asks a partition's owner to send its latest margins and draws again."""
    return [Outgoing(PARTITIONS, b"{}", partition=one) for one in sorted(partitions)]
