"""Follows the journal, and delivers what it brings. Commit steps 2 to 4."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import msgspec

from ...schemas import codec
from ...schemas.fields import Message
from ...schemas.journal import Batch, FundItem, FundRecord
from ...schemas.operations import ClockTick
from ...schemas.risk import Deficit, MarginUpdate, ProjectedDraw
from ...schemas.topics import TOPIC_OF
from ..house import House
from .checkpoints import HOUSE, Checkpoints
from .frames import FRAME_BYTES
from .fund_keeper import FundKeeper
from .journal import Chain, partition_of
from .log import FUND_LOG, JOURNAL, POSITION_HEADER, Log, Outgoing, repeat_requests
from .recovery import Recovered
from .share import Owed, Share, fund_item

_IDLE_SECONDS = 0.2
_BACKLOG_SECONDS = 1.0  # while events outrun it, it reads at least this long between reports


class Follower:
    def __init__(
        self,
        shared: Log,
        house: House,
        share: Share,
        checkpoints: Checkpoints,
        state: Recovered,
        fund: FundKeeper | None,
        now: Callable[[], float],
    ) -> None:
        self._log, self._house, self._share, self._fund = shared, house, share, fund
        self._checkpoints, self._stored, self._end = checkpoints, state.index.parts, state.end
        self._now = now
        self.caught_up = asyncio.Event()  # with the journal as it was at the start
        self.reported = False  # since then, so its answers are current
        self.alive_at = now()
        self.repeat: set[int] = set()  # partitions whose latest results are to be sent again
        self._owed = Owed()
        self._unreported = True
        self._arrived = 0.0  # of the oldest event that is not reported
        self._ticked = 0.0
        self._latest: dict[tuple[type, str], MarginUpdate | ProjectedDraw] = {}

    @property
    def stalest_seconds(self) -> float:
        """How long the oldest event that it has read has waited for its margins."""
        waited = self._now() - self._arrived if self._arrived else 0.0
        return max(waited, self._share.risk.stalest_seconds)

    async def run(self) -> None:
        share, chain = self._share, Chain(self._share.journal)
        backlog, report_by = False, self._now() + _BACKLOG_SECONDS
        async with self._log.reader({JOURNAL: share.journal.offset}) as reader:
            while True:
                if not self.caught_up.is_set() and await reader.position(JOURNAL) >= self._end:
                    await share.risk.ask(lambda _: share.catch_up())
                    self.caught_up.set()
                behind = backlog or await reader.is_behind(JOURNAL)
                if not behind or self._now() >= report_by:
                    began = self._now()
                    await self._report()
                    # Reading gets at least half the time, or long sweeps would make the lag grow.
                    report_by = self._now() + max(self._now() - began, _BACKLOG_SECONDS)
                await self._deliver(wake_fund=not behind and self._fund_is_due())
                if self.repeat and self.reported:
                    await self._repeat()
                self.alive_at = self._now()

                records = (await reader.read(_IDLE_SECONDS)).get(JOURNAL, ())
                batches = list(chain.batches(records))
                backlog = bool(batches) and batches[-1][0].backlog
                await self._follow(batches)

    async def _follow(self, batches: list[tuple[Batch, int]]) -> None:
        run: list[tuple[Batch, int]] = []
        for batch, offset in batches:
            if batch.report_first:
                await self._apply(run)
                await self._report()
                await self._deliver(wake_fund=True)
            run.append((batch, offset))
            if batch.checkpoint:
                await self._apply(run)
                await self._deliver()
                await self._checkpoint()
        await self._apply(run)

    async def _apply(self, run: list[tuple[Batch, int]]) -> None:
        """Empties `run`."""
        if not run:
            return
        share = self._share
        await share.risk.ask(lambda _: [share.apply(*each, self._owed) for each in run])
        for batch, _ in run:
            self._unreported |= bool(batch.entries or batch.scenarios)
            if self.reported and batch.entries:
                self._arrived = self._arrived or batch.arrived
        run.clear()

    async def _report(self) -> None:
        """Never from a half-recovered book or market."""
        if not (self._unreported and self.caught_up.is_set()):
            return
        self._unreported = False
        async for results in self._share.risk.report(self._share.journal.sequence):
            await self._deliver(results)
            self.alive_at = self._now()
        self.reported = True
        if self._arrived:
            self._house.latencies.send(max(self._now() - self._arrived, 0.0))
            self._arrived = 0.0

    def _fund_is_due(self) -> bool:
        deadline = self._fund.agent.next_deadline() if self._fund and self.reported else None
        return deadline is not None and deadline.timestamp() <= self._clock

    @property
    def _clock(self) -> float:
        return self._share.risk.monitor.market.clock

    async def _deliver(self, results: Sequence[Message] = (), *, wake_fund: bool = False) -> None:
        """Commit step 3."""
        owed, self._owed = self._owed, Owed()
        self._house.event_counts.update(owed.events)
        tested = [one for one in results if isinstance(one, ProjectedDraw | Deficit)]
        if (tested or wake_fund) and self._clock > self._ticked:
            self._ticked = self._clock
            owed.fund.append(fund_item(ClockTick(ts=datetime.fromtimestamp(self._clock, UTC))))
        owed.fund += map(fund_item, tested)
        public = [one for one in results if isinstance(one, MarginUpdate | ProjectedDraw)]
        records = [*map(self._addressed, public), *self._fund_records(owed.fund)]
        records += [Outgoing("dead-letters", codec.encode(one)) for one in owed.rejections]
        # Its last word on an account that has left may have come after the new owner's first.
        records += repeat_requests(owed.moved_to)
        if not records:
            return
        await self._log.append(records)
        for result in public:
            self._latest[type(result), _subject(result)] = result
        for result in (*public, *owed.rejections):
            self._house.emitted.send(result)
        if owed.rejections:
            await self._checkpoints.note_delivered(self._share.mine, self._share.journal.sequence)

    def _addressed(self, result: MarginUpdate | ProjectedDraw) -> Outgoing:
        position = [(POSITION_HEADER, b"%d" % self._share.journal.sequence)]
        key = _subject(result).encode()
        return Outgoing(TOPIC_OF[type(result)], codec.encode(result), key, position)

    def _fund_records(self, items: list[FundItem]) -> list[Outgoing]:
        runs: list[list[FundItem]] = []
        size = FRAME_BYTES
        for item in items:
            size += (length := len(item.event) + len(item.source) + 32)
            if size > FRAME_BYTES:
                runs.append([])
                size = length
            runs[-1].append(item)
        clock = self._share.journal.guards.clock
        values = (msgspec.json.encode(FundRecord(clock=clock, items=run)) for run in runs)
        return [Outgoing(FUND_LOG.topic, value, partition=FUND_LOG.partition) for value in values]

    async def _repeat(self) -> None:
        """So that the last word on a topic is the owner's, whatever a former owner sent late."""
        share, wanted, self.repeat = self._share, self.repeat, set()
        books = share.risk.monitor.books
        groups = {share.risk.monitor.market.reference.group_of(name) for name in books}
        self._latest = {
            (kind, name): result
            for (kind, name), result in self._latest.items()
            if name in (books if kind is MarginUpdate else groups)
        }
        latest = self._latest.values()
        again = [one for one in latest if partition_of(one.group, share.partitions) in wanted]
        await self._log.append([*map(self._addressed, again)])

    async def _checkpoint(self) -> None:
        """Only after the delivery of all that came before, since recovery will not redo it."""
        share = self._share
        wanted = {*share.mine, *([HOUSE] if self._fund else [])}
        wanted -= self._stored.get(share.journal.sequence, {}).keys()
        if wanted:
            fund = await self._fund.snapshot() if self._fund and HOUSE in wanted else None
            parts = await share.risk.ask(lambda _: share.parts(wanted, fund))
            await self._checkpoints.save(share.journal, parts, fund.offset if fund else None)


def _subject(result: MarginUpdate | ProjectedDraw) -> str:
    return result.account if isinstance(result, MarginUpdate) else result.group
