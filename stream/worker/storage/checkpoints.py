"""Checkpoints in Kafka: each partition's books, and the state they all share, as of one batch."""

import asyncio
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256
from typing import TypeVar

import msgspec

from ....core.ledger.book import BookState
from ....core.market.state import MarketState
from ....schemas.config.fund import FundSettings
from ....schemas.errors import Unusable
from ....schemas.journal import Delivered, Manifest, NewerVersion, Stored, read_stored
from ..client import BLOBS, FUND_LOG, JOURNAL, MANIFESTS, KafkaClient, ProducerRecord
from .frames import Assembler, blob_of, frames
from .journal import JournalState

log = logging.getLogger(__name__)

SHARED = -1  # the number of the part that belongs to no partition
_KEPT = 2  # whole checkpoints, so that a damaged one costs only time


class FundCheckpoint(msgspec.Struct, frozen=True, kw_only=True):
    offset: int = 0  # the next to read in the fund log
    place: tuple[int, int] = (0, 0)  # the batch and entry of the last event from the journal
    settings: FundSettings | None = None
    fund: bytes | None = None


class SharedCheckpoint(Stored, kw_only=True):
    journal: JournalState
    market: MarketState
    scenarios: bytes
    fund: FundCheckpoint


class BooksCheckpoint(Stored, kw_only=True):
    books: list[BookState]


_Part = TypeVar("_Part", SharedCheckpoint, BooksCheckpoint)


def read_part(blob: bytes, kind: type[_Part], what: str) -> _Part:
    try:
        return read_stored(zlib.decompress(blob), kind, what)
    except zlib.error as error:
        raise Unusable(f"{what} is damaged: {error}") from None


class CheckpointIndex:
    """What the snapshots topic holds, leaving out any part whose logs are no longer there."""

    def __init__(self, records: Iterable[Manifest | Delivered], starts: dict) -> None:
        self.starts = starts
        self.parts: dict[int, dict[int, Manifest]] = defaultdict(dict)  # by sequence, then part
        self.delivered: dict[int, int] = defaultdict(int)
        for record in records:
            if isinstance(record, Delivered):
                for part in record.parts:
                    self.delivered[part] = max(self.delivered[part], record.position)
            elif (
                record.first >= starts[BLOBS]
                and record.journal_offset >= starts[JOURNAL]
                and (record.fund_offset is None or record.fund_offset >= starts[FUND_LOG])
            ):
                self.parts[record.sequence][record.part] = record

    def whole(self) -> list[int]:
        """The sequence numbers of the checkpoints that have every part, the latest first."""
        return sorted(
            (
                sequence
                for sequence, parts in self.parts.items()
                if SHARED in parts and len(parts) == parts[SHARED].partitions + 1
            ),
            reverse=True,
        )


class Checkpoints:
    def __init__(self, kafka: KafkaClient, author: str, partitions: int) -> None:
        self._kafka, self._author, self._partitions = kafka, author, partitions
        self._offsets: dict[tuple[int, int], int] = {}  # of the manifests last read

    async def index(self) -> CheckpointIndex:
        # The starts come first: whatever was deleted by then, a checkpoint read below replaces.
        starts = await self._kafka.starts([MANIFESTS, BLOBS, JOURNAL, FUND_LOG])
        end = (await self._kafka.ends([MANIFESTS]))[MANIFESTS]
        records: list[Manifest | Delivered] = []
        self._offsets = {}
        if starts[MANIFESTS] < end:
            async with self._kafka.reader({MANIFESTS: starts[MANIFESTS]}) as reader:
                while await reader.position(MANIFESTS) < end:
                    for record in (await reader.read(1)).get(MANIFESTS, ()):
                        records += self._read_manifest(record.value or b"", record.offset)
        return CheckpointIndex(records, starts)

    def _read_manifest(self, value: bytes, offset: int) -> list[Manifest | Delivered]:
        try:
            record = read_stored(value, Manifest | Delivered, f"the snapshot index at {offset}")
        except NewerVersion:
            raise
        except Unusable as error:
            log.error("%s", error)
            return []
        if isinstance(record, Manifest):
            self._offsets[record.sequence, record.part] = offset
        return [record]

    async def load(self, manifests: list[Manifest]) -> dict[int, bytes]:
        """The parts' blobs, for `read_part`. Raises `Unusable` if one is damaged."""
        wanted = {one.blob: one for one in manifests}
        blobs: dict[int, bytes] = {}
        if not wanted:
            return blobs
        assembler, last = Assembler(), max(one.last for one in manifests)
        async with self._kafka.reader({BLOBS: min(one.first for one in manifests)}) as reader:
            while await reader.position(BLOBS) <= last:
                for record in (await reader.read(1)).get(BLOBS, ()):
                    manifest = wanted.get(blob_of(record))
                    if manifest and (value := assembler.add(record)) is not None:
                        blobs[manifest.part] = value
        for one in manifests:
            if sha256(blobs.get(one.part, b"")).hexdigest() != one.sha256:
                raise Unusable(f"part {one.part} of checkpoint {one.sequence} fails its checksum")
        return blobs

    async def write_parts(
        self, journal: JournalState, parts: dict[int, bytes], fund_offset: int | None
    ) -> list[Manifest]:
        """Returns their manifests, once every frame is acknowledged."""
        blobs = await asyncio.to_thread(lambda: [zlib.compress(one, 1) for one in parts.values()])
        names = [f"{self._author}-{journal.sequence}-{part}" for part in parts]
        cut = [frames(BLOBS, name, blob) for name, blob in zip(names, blobs, strict=True)]
        offsets = iter(await self._kafka.produce([frame for each in cut for frame in each]))
        manifests = []
        for part, name, blob, each in zip(parts, names, blobs, cut, strict=True):
            own = [next(offsets) for _ in each]
            manifests.append(
                Manifest(
                    sequence=journal.sequence,
                    part=part,
                    partitions=self._partitions,
                    blob=name,
                    first=own[0],
                    last=own[-1],
                    sha256=sha256(blob).hexdigest(),
                    journal_offset=journal.offset,
                    fund_offset=fund_offset if part == SHARED else None,
                )
            )
        return manifests

    async def note_delivered(self, parts: Iterable[int], position: int) -> None:
        await self.write_index([Delivered(parts=sorted(parts), position=position)])

    async def write_index(self, records: Iterable[Manifest | Delivered]) -> None:
        await self._kafka.produce(
            [
                ProducerRecord(
                    MANIFESTS.topic, msgspec.json.encode(one), partition=MANIFESTS.partition
                )
                for one in records
            ]
        )

    async def trim(self) -> int:
        """Deletes what no kept checkpoint needs. Returns the latest whole one's sequence number."""
        index = await self.index()
        whole = index.whole()
        if len(whole) >= _KEPT:
            kept = [
                manifest
                for sequence, parts in index.parts.items()
                if sequence >= whole[_KEPT - 1]
                for manifest in parts.values()
            ]
            await self._kafka.delete_records(
                {
                    MANIFESTS: min(self._offsets[one.sequence, one.part] for one in kept),
                    BLOBS: min(one.first for one in kept),
                    JOURNAL: min(one.journal_offset for one in kept),
                    FUND_LOG: min(o for one in kept if (o := one.fund_offset) is not None),
                }
            )
        return whole[0] if whole else 0
