"""The one way to start: the latest whole checkpoint, or else the journal's beginning."""

import asyncio
import logging
from dataclasses import dataclass, field

from ...core.ledger.book import BookState
from ...core.market.market import Market
from ...core.scenarios.encoding import scenario_set_from_bytes
from ...core.scenarios.scenario_set import ScenarioSet
from ...schemas.errors import Unusable
from ...schemas.journal import Manifest, Newer
from .checkpoints import HOUSE, BooksPart, Checkpoints, HousePart, Index, read_part
from .fund_keeper import FundPart
from .journal import Chain, JournalState, partition_of
from .log import FUND_LOG, JOURNAL, Log, Place

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class Recovered:
    index: Index
    end: int  # of the journal: nothing is reported before this offset is reached
    journal: JournalState = field(default_factory=JournalState)
    market: Market = field(default_factory=Market)
    scenarios: ScenarioSet | None = None
    fund: FundPart = field(default_factory=FundPart)
    books: list[BookState] = field(default_factory=list)
    incoming: set[str] = field(default_factory=set)  # accounts that move here before `end`


async def recover(shared: Log, checkpoints: Checkpoints, mine: frozenset[int]) -> Recovered:
    """Raises `Unusable` if the log that it needs is gone."""
    index = await checkpoints.index()
    # Calls are counted before the journal, which is always written before them.
    has_called = any((await shared.ends([FUND_LOG, Place("call-events")])).values())
    ends = await shared.ends([JOURNAL, FUND_LOG])
    if has_called and not ends[JOURNAL]:
        raise Unusable(
            f"cannot recover: {shared.name(JOURNAL)} is empty, though this house has run before, "
            f"and starting again could double its calls. {_ADVICE}"
        )
    for sequence in index.whole():
        parts = index.parts[sequence]
        house = parts[HOUSE]
        for place, offset in ((JOURNAL, house.journal_offset), (FUND_LOG, house.fund_offset or 0)):
            if offset > ends[place]:
                raise Unusable(
                    f"cannot recover: checkpoint {sequence} is at offset {offset} of "
                    f"{shared.name(place)}, which now ends at {ends[place]}. {_ADVICE}"
                )
        state = Recovered(index=index, end=ends[JOURNAL])
        try:
            await _load(shared, checkpoints, parts, mine, state)
        except Newer:
            raise
        except Unusable as error:
            log.error("%s; trying an earlier checkpoint", error)
            del index.parts[sequence]  # so that it is written afresh on the way past
        else:
            return state

    for place in (JOURNAL, FUND_LOG):
        if index.starts[place]:
            raise Unusable(
                f"cannot recover: {shared.name(place)} is gone before offset "
                f"{index.starts[place]}, and no usable checkpoint replaces it. {_ADVICE}"
            )
    state = Recovered(index=index, end=ends[JOURNAL])
    state.incoming = await _incoming(shared, state, mine)
    return state


_ADVICE = "Restore the topics, or start under a new prefix and send the books again"


async def _load(
    shared: Log,
    checkpoints: Checkpoints,
    parts: dict[int, Manifest],
    mine: frozenset[int],
    state: Recovered,
) -> None:
    what = f"checkpoint {parts[HOUSE].sequence}"
    blob = (await checkpoints.load([parts[HOUSE]]))[HOUSE]
    house = await asyncio.to_thread(read_part, blob, HousePart, what)
    state.journal, state.fund = house.journal, house.fund
    state.market = await asyncio.to_thread(Market.restore, house.market)
    state.scenarios = await asyncio.to_thread(scenario_set_from_bytes, house.scenarios)
    state.incoming = await _incoming(shared, state, mine)

    reference = state.market.reference
    lenders = {
        partition_of(reference.group_of(account), parts[HOUSE].partitions)
        for account in state.incoming & reference.accounts.keys()
    }
    blobs = await checkpoints.load([parts[one] for one in sorted((mine | lenders) & parts.keys())])
    for part, blob in blobs.items():
        books = (await asyncio.to_thread(read_part, blob, BooksPart, what)).books
        state.books += [book for book in books if part in mine or book.account in state.incoming]


async def _incoming(shared: Log, state: Recovered, mine: frozenset[int]) -> set[str]:
    """A look ahead, since an account's book must be followed from before it moves here."""
    incoming: set[str] = set()
    if state.journal.offset < state.end:
        chain = Chain(state.journal)
        async with shared.reader({JOURNAL: state.journal.offset}) as reader:
            while await reader.position(JOURNAL) < state.end:
                for batch, _ in chain.batches((await reader.read(1)).get(JOURNAL, ())):
                    incoming.update(move.account for move in batch.moves if move.after in mine)
    return incoming
