"""The leader's intake: reads the input topics, and writes the journal. Commit step 1."""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, cast

import msgspec

from ...agents.intake import Admitted, IntakeAgent
from ...core.market.market import Market
from ...core.scenarios.encoding import scenario_set_from_bytes, scenario_set_to_bytes
from ...core.scenarios.scenario_set import ScenarioSet
from ...schemas.config import Config
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.journal import Batch, Entry, FundRules, Move, Waiting
from ...schemas.ledger import LedgerEvent, Trade
from ...schemas.operations import ClockTick, DayClose
from ...schemas.prices import Price
from ...schemas.reference import Account, Member, ReferenceEvent
from .frames import frames
from .inputs import TOPICS, Arrival, Inputs
from .journal import Drafts, JournalState, partition_of
from .log import JOURNAL, SCENARIO_SETS, Log, Place
from .waiting_room import WaitingRoom

log = logging.getLogger(__name__)

_BATCH_EVENTS = 2000
_BATCH_BYTES = 4 << 20
_IDLE_SECONDS = 0.1
_CHORE_SECONDS = 0.5
_REPORT_FIRST = (DayClose, ClockTick)
_encode = msgspec.json.Encoder().encode


class Sequencer:
    """Carries on from `journal` and `market`, which it takes over, until a rival gets ahead."""

    def __init__(
        self,
        shared: Log,
        config: Config,
        *,
        author: str,
        partitions: int,
        journal: JournalState,
        market: Market,
        scenarios: ScenarioSet,
        drafts: Drafts,
        now: Callable[[], float],
    ) -> None:
        self._log, self._config, self._now = shared, config, now
        self._author, self._partitions, self._journal = author, partitions, journal
        self._intake = IntakeAgent(config, market, journal.guards, now)
        self._room = WaitingRoom(config.stream, market.reference, journal.waiting.values())
        self._checkpointed_at = self._chores_at = now()
        self._relisted = False
        self._drafts, self._events = drafts, list[Message | None]()
        self._batch = self._next_batch()
        if not journal.sequence:
            self._batch.scenarios = scenario_set_to_bytes(scenarios)
        if journal.fund_settings != config.fund:
            rules = FundRules(ts=datetime.fromtimestamp(0, UTC), settings=config.fund)
            self._write([Admitted("settings", rules)])

    async def run(self) -> None:
        cursors = await self._cursors()
        names = {place: self._log.name(place) for place in cursors}
        async with self._log.reader(cursors) as reader:
            inputs = Inputs(reader, cursors, self._config.stream.close_wait_seconds, self._now)
            while True:
                await inputs.fill(_IDLE_SECONDS)
                await self._take(inputs, names)
                chores = self._now() - self._chores_at >= _CHORE_SECONDS
                if chores or self._relisted:
                    await self._admit_again(None)
                if chores:
                    await self._do_chores(caught_up=not inputs.backlog)
                if not await self._commit(inputs, chores):
                    await asyncio.sleep(0)

    async def _cursors(self) -> dict[Place, int]:
        places = await self._log.places(TOPICS)
        starts, ends = await self._log.starts(places), await self._log.ends(places)
        cursors = {}
        for place in places:
            cursor = self._journal.cursors.get(str(place), starts[place])
            if not starts[place] <= cursor <= ends[place]:
                gone = (
                    f"input is gone: {self._log.name(place)} was read up to offset {cursor}, "
                    f"and now runs from {starts[place]} to {ends[place]}"
                )
                if not (self._config.stream.accept_lost_input or place.topic == SCENARIO_SETS):
                    raise Unusable(
                        f"{gone}. Send it again, or fresh `positions`, and start once with "
                        "MARGINWATCH_STREAM_ACCEPT_LOST_INPUT=true"
                    )
                log.error("%s; going on without it", gone)
                cursor = starts[place]
            cursors[place] = cursor
        return cursors

    async def _take(self, inputs: Inputs, names: dict[Place, str]) -> None:
        batch, count, size = self._batch, 0, 0
        for arrival in inputs.ready():
            event = arrival.event
            if isinstance(event, _REPORT_FIRST):
                if count:
                    break
                batch.report_first = True
            if (
                count >= _BATCH_EVENTS
                or size >= _BATCH_BYTES
                or (event is None and batch.scenarios)
            ):
                break
            count, size = count + 1, size + len(arrival.value)
            batch.arrived = batch.arrived or arrival.read_at
            source = f"{names[arrival.place]}:{arrival.offset}"
            if isinstance(event, Message):
                await self._admit(source, event)
            elif event is None:
                await self._offer_scenarios(source, arrival)
            else:
                self._write([self._intake.reject(event, source, arrival.value)])

    async def _admit(self, source: str, event: Message, waited: Waiting | None = None) -> None:
        if not isinstance(event, Trade) and isinstance(event, ReferenceEvent):
            await self._list(source, event)
            return
        try:
            self._write(await self._intake.handle(source, event))
        except Unusable as error:
            waiting = waited or Waiting(source, cast(Any, event), "", self._now())
            waiting = msgspec.structs.replace(waiting, reason=str(error))
            may_wait = not isinstance(event, DayClose)
            if not (may_wait and self._room.add(waiting)) and not waiting.reported:
                self._write([self._intake.reject(error, source, event)])

    async def _list(self, source: str, event: ReferenceEvent) -> None:
        placed = self._placement(event) if isinstance(event, Member | Account) else {}
        try:
            self._write(await self._intake.handle(source, event))
        except Unusable as error:
            self._write([self._intake.reject(error, source, event)])
        self._relisted = True
        for account, before in placed.items():
            if (after := self._partition(account)) != before:
                self._batch.moves.append(Move(account, before, after))
        if isinstance(event, Account):
            await self._admit_again(event.account)

    async def _admit_again(self, account: str | None) -> None:
        self._relisted = self._relisted and account is not None
        for one in self._room.call(account):
            await self._admit(one.source, one.event, one)

    def _placement(self, event: Member | Account) -> dict[str, int]:
        """Where the accounts are that an event may move."""
        accounts = self._intake.market.reference.accounts
        if isinstance(event, Account):
            names = accounts.keys() & {event.account}
        else:
            names = [name for name, one in accounts.items() if one.member == event.member]
        return {name: self._partition(name) for name in names}

    def _partition(self, account: str) -> int:
        return partition_of(self._intake.market.reference.group_of(account), self._partitions)

    async def _offer_scenarios(self, source: str, arrival: Arrival) -> None:
        try:
            await asyncio.to_thread(scenario_set_from_bytes, arrival.value)
        except Unusable as error:
            log.error("%s: %s; the old set stays", source, error)
            self._write([self._intake.reject(f"{error}; the old set stays", source, b"")])
        else:
            self._batch.scenarios = arrival.value

    async def _do_chores(self, *, caught_up: bool) -> None:
        self._chores_at = self._now()
        if caught_up:  # or else the next tick may be in the backlog
            self._write(await self._intake.release())
        kept = self._config.stream.keep_waiting_seconds
        for one in self._room.overdue(self._now()):
            reason = f"{one.reason} (it still applies if that is mended within {kept:g} s)"
            self._write([self._intake.reject(reason, one.source, one.event)])

    def _write(self, admitted: list[Admitted]) -> None:
        for source, event in admitted:
            account = event.account if isinstance(event, LedgerEvent) else None
            self._batch.entries.append(Entry(source, account, msgspec.Raw(_encode(event))))
            # Only these are many, and they are written as they were read, with nothing stamped.
            self._events.append(event if isinstance(event, (Trade, Price)) else None)

    async def _commit(self, inputs: Inputs, chores: bool) -> bool:
        """Says whether there was anything to write."""
        batch, journal, settings = self._batch, self._journal, self._config.stream
        batch.waiting, batch.done_waiting = self._room.changes()
        batch.cursors = {
            place: cursor
            for place, cursor in inputs.cursors().items()
            if journal.cursors.get(place) != cursor
        }
        news = batch.entries or batch.waiting or batch.done_waiting or batch.scenarios
        # Offsets alone, such as those past our own draws, are worth a batch only now and then.
        news = bool(news or batch.arrived or (chores and batch.cursors))
        batch.checkpoint = journal.entries_since + len(batch.entries) >= settings.checkpoint_events
        if self._now() - self._checkpointed_at >= settings.checkpoint_seconds:
            batch.checkpoint = news or journal.checkpointed < journal.sequence
        if not (news or batch.checkpoint):
            return False
        if batch.checkpoint:
            self._checkpointed_at = self._now()
        batch.clock, batch.backlog = self._intake.market.clock, inputs.backlog
        self._drafts.keep(batch, self._events)
        offsets = await self._log.append(
            frames(JOURNAL, f"{self._author}-{batch.sequence}", _encode(batch))
        )
        journal.advance(batch, offsets[-1] + 1)
        self._batch, self._events = self._next_batch(), []
        return True

    def _next_batch(self) -> Batch:
        return Batch(
            sequence=self._journal.sequence + 1,
            author=self._author,
            follows=self._journal.author,
            partitions=self._partitions,
            cursors={},
            clock=0.0,
            guards=self._intake.guards,
        )
