"""Checkpoints in Kafka: each partition's books, and the rest of the house, as of one batch."""

import asyncio
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256
from typing import TypeVar

import msgspec

from ...core.ledger.book import BookState
from ...core.market.state import MarketState
from ...schemas.errors import Unusable
from ...schemas.journal import Delivered, Manifest, Newer, Stored, read_stored
from .frames import Assembler, blob_of, frames
from .fund_keeper import FundPart
from .journal import JournalState
from .log import BLOBS, FUND_LOG, JOURNAL, MANIFESTS, Log, Outgoing

log = logging.getLogger(__name__)

HOUSE = -1  # the part that is no partition
_KEPT = 2  # whole checkpoints, so that a damaged one costs only time


class HousePart(Stored, kw_only=True):
    journal: JournalState
    market: MarketState
    scenarios: bytes
    fund: FundPart


class BooksPart(Stored, kw_only=True):
    books: list[BookState]


_Part = TypeVar("_Part", HousePart, BooksPart)


def read_part(blob: bytes, kind: type[_Part], what: str) -> _Part:
    try:
        return read_stored(zlib.decompress(blob), kind, what)
    except zlib.error as error:
        raise Unusable(f"{what} is damaged: {error}") from None


class Index:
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
                if HOUSE in parts and len(parts) == parts[HOUSE].partitions + 1
            ),
            reverse=True,
        )


class Checkpoints:
    def __init__(self, shared: Log, author: str, partitions: int) -> None:
        self._log, self._author, self._partitions = shared, author, partitions
        self._offsets: dict[tuple[int, int], int] = {}  # of the manifests last read

    async def index(self) -> Index:
        # The starts come first: whatever was deleted by then, a checkpoint read below replaces.
        starts = await self._log.starts([MANIFESTS, BLOBS, JOURNAL, FUND_LOG])
        end = (await self._log.ends([MANIFESTS]))[MANIFESTS]
        records: list[Manifest | Delivered] = []
        self._offsets = {}
        if starts[MANIFESTS] < end:
            async with self._log.reader({MANIFESTS: starts[MANIFESTS]}) as reader:
                while await reader.position(MANIFESTS) < end:
                    for record in (await reader.read(1)).get(MANIFESTS, ()):
                        records += self._read_manifest(record.value or b"", record.offset)
        return Index(records, starts)

    def _read_manifest(self, value: bytes, offset: int) -> list[Manifest | Delivered]:
        try:
            record = read_stored(value, Manifest | Delivered, f"the snapshot index at {offset}")
        except Newer:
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
        async with self._log.reader({BLOBS: min(one.first for one in manifests)}) as reader:
            while await reader.position(BLOBS) <= last:
                for record in (await reader.read(1)).get(BLOBS, ()):
                    manifest = wanted.get(blob_of(record))
                    if manifest and (value := assembler.add(record)) is not None:
                        blobs[manifest.part] = value
        for one in manifests:
            if sha256(blobs.get(one.part, b"")).hexdigest() != one.sha256:
                raise Unusable(f"part {one.part} of checkpoint {one.sequence} fails its checksum")
        return blobs

    async def save(
        self, journal: JournalState, parts: dict[int, bytes], fund_offset: int | None
    ) -> None:
        """Commit step 4. A manifest is written only once its frames are acknowledged."""
        blobs = await asyncio.to_thread(lambda: [zlib.compress(one, 1) for one in parts.values()])
        names = [f"{self._author}-{journal.sequence}-{part}" for part in parts]
        cut = [frames(BLOBS, name, blob) for name, blob in zip(names, blobs, strict=True)]
        offsets = iter(await self._log.append([frame for each in cut for frame in each]))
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
                    fund_offset=fund_offset if part == HOUSE else None,
                )
            )
        await self._note(manifests)

    async def note_delivered(self, parts: Iterable[int], position: int) -> None:
        await self._note([Delivered(parts=sorted(parts), position=position)])

    async def _note(self, records: Iterable[Manifest | Delivered]) -> None:
        await self._log.append(
            [
                Outgoing(MANIFESTS.topic, msgspec.json.encode(one), partition=MANIFESTS.partition)
                for one in records
            ]
        )

    async def trim(self) -> int:
        """Commit step 6. Returns the sequence number of the latest whole checkpoint."""
        index = await self.index()
        whole = index.whole()
        if len(whole) >= _KEPT:
            kept = [
                manifest
                for sequence, parts in index.parts.items()
                if sequence >= whole[_KEPT - 1]
                for manifest in parts.values()
            ]
            await self._log.truncate(
                {
                    MANIFESTS: min(self._offsets[one.sequence, one.part] for one in kept),
                    BLOBS: min(one.first for one in kept),
                    JOURNAL: min(one.journal_offset for one in kept),
                    FUND_LOG: min(o for one in kept if (o := one.fund_offset) is not None),
                }
            )
        return whole[0] if whole else 0
