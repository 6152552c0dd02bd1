"""The one way to start: the latest whole checkpoint, or else the journal's beginning."""

import asyncio
import logging
from dataclasses import dataclass, field

from ....core.ledger.book import BookState
from ....core.market.market import MarketData
from ....core.scenarios.encoding import scenario_set_from_bytes
from ....core.scenarios.scenario_set import ScenarioSet
from ....schemas.errors import Unusable
from ....schemas.journal import Manifest, NewerVersion
from ..client import FUND_LOG, JOURNAL, KafkaClient, TopicPartition
from .checkpoints import (
    SHARED,
    BooksCheckpoint,
    CheckpointIndex,
    Checkpoints,
    FundCheckpoint,
    SharedCheckpoint,
    read_part,
)
from .journal import BatchReader, JournalState, partition_of

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Recovered:
    index: CheckpointIndex
    end: int  # of the journal: nothing is reported before this offset is reached
    journal: JournalState = field(default_factory=JournalState)
    market: MarketData = field(default_factory=MarketData)
    scenarios: ScenarioSet | None = None
    fund: FundCheckpoint = field(default_factory=FundCheckpoint)
    books: list[BookState] = field(default_factory=list)
    incoming: set[str] = field(default_factory=set)  # accounts that move here before `end`


async def recover(
    kafka: KafkaClient, checkpoints: Checkpoints, assigned: frozenset[int]
) -> Recovered:
    """Raises `Unusable` if the log that it needs is gone."""
    index = await checkpoints.index()
    # Calls are counted before the journal, which is always written before them.
    has_run = any((await kafka.ends([FUND_LOG, TopicPartition("call-events")])).values())
    ends = await kafka.ends([JOURNAL, FUND_LOG])
    if has_run and not ends[JOURNAL]:
        raise Unusable(
            f"cannot recover: {kafka.name(JOURNAL)} is empty, though workers have run here before, "
            f"and starting again could double its calls. {_ADVICE}"
        )
    for sequence in index.whole():
        parts = index.parts[sequence]
        shared = parts[SHARED]
        for tp, offset in ((JOURNAL, shared.journal_offset), (FUND_LOG, shared.fund_offset or 0)):
            if offset > ends[tp]:
                raise Unusable(
                    f"cannot recover: checkpoint {sequence} is at offset {offset} of "
                    f"{kafka.name(tp)}, which now ends at {ends[tp]}. {_ADVICE}"
                )
        state = Recovered(index=index, end=ends[JOURNAL])
        try:
            await _load(kafka, checkpoints, parts, assigned, state)
        except NewerVersion:
            raise
        except Unusable as error:
            log.error("%s; trying an earlier checkpoint", error)
            del index.parts[sequence]  # so that it is written afresh on the way past
        else:
            return state

    for tp in (JOURNAL, FUND_LOG):
        if index.starts[tp]:
            raise Unusable(
                f"cannot recover: {kafka.name(tp)} is gone before offset "
                f"{index.starts[tp]}, and no usable checkpoint replaces it. {_ADVICE}"
            )
    state = Recovered(index=index, end=ends[JOURNAL])
    state.incoming = await _incoming(kafka, state, assigned)
    return state


_ADVICE = "Restore the topics, or start under a new prefix and send the books again"


async def _load(
    kafka: KafkaClient,
    checkpoints: Checkpoints,
    parts: dict[int, Manifest],
    assigned: frozenset[int],
    state: Recovered,
) -> None:
    what = f"checkpoint {parts[SHARED].sequence}"
    blob = (await checkpoints.load([parts[SHARED]]))[SHARED]
    shared = await asyncio.to_thread(read_part, blob, SharedCheckpoint, what)
    state.journal, state.fund = shared.journal, shared.fund
    state.market = await asyncio.to_thread(MarketData.restore, shared.market)
    state.scenarios = await asyncio.to_thread(scenario_set_from_bytes, shared.scenarios)
    state.incoming = await _incoming(kafka, state, assigned)

    reference = state.market.reference
    former_partitions = {
        partition_of(reference.group_of(account), parts[SHARED].partitions)
        for account in state.incoming & reference.accounts.keys()
    }
    blobs = await checkpoints.load(
        [parts[one] for one in sorted((assigned | former_partitions) & parts.keys())]
    )
    for part, blob in blobs.items():
        books = (await asyncio.to_thread(read_part, blob, BooksCheckpoint, what)).books
        state.books += [
            book for book in books if part in assigned or book.account in state.incoming
        ]


async def _incoming(kafka: KafkaClient, state: Recovered, assigned: frozenset[int]) -> set[str]:
    """A look ahead, since an account's book must be followed from before it moves here."""
    incoming: set[str] = set()
    if state.journal.offset < state.end:
        batch_reader = BatchReader(state.journal)
        async with kafka.reader({JOURNAL: state.journal.offset}) as reader:
            while await reader.position(JOURNAL) < state.end:
                for batch, _ in batch_reader.batches((await reader.read(1)).get(JOURNAL, ())):
                    incoming.update(move.account for move in batch.moves if move.after in assigned)
    return incoming
