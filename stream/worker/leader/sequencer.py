"""The leader's intake: reads the input topics, and puts their events in order, in batches."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any, cast

import msgspec

from ....agents.intake import Admitted, IntakeAgent
from ....core.market.market import MarketData
from ....core.scenarios.encoding import scenario_set_from_bytes, scenario_set_to_bytes
from ....core.scenarios.scenario_set import ScenarioSet
from ....schemas.config import Config
from ....schemas.errors import Unusable
from ....schemas.fields import Message
from ....schemas.journal import Batch, Entry, FundRules, Move, Waiting
from ....schemas.ledger import LedgerEvent, Trade
from ....schemas.operations import ClockTick, DayClose
from ....schemas.prices import Price
from ....schemas.reference import Account, ReferenceEvent
from ..client import SCENARIO_SETS, KafkaClient, TopicPartition
from ..storage.journal import DecodedEvents, JournalState, partition_of
from .inputs import TOPICS, InputRecord, Inputs
from .waiting_events import WaitingEvents

log = logging.getLogger(__name__)

_BATCH_EVENTS = 2000
_BATCH_BYTES = 4 << 20
_IDLE_SECONDS = 0.1
_TIMEOUT_CHECK_SECONDS = 0.5
_REPORT_FIRST = (DayClose, ClockTick)
_encode = msgspec.json.Encoder().encode


class Sequencer:
    """Carries on from `journal` and `market`, which it takes over and changes."""

    def __init__(
        self,
        kafka: KafkaClient,
        config: Config,
        *,
        author: str,
        partitions: int,
        journal: JournalState,
        market: MarketData,
        scenarios: ScenarioSet,
        decoded_events: DecodedEvents,
        now: Callable[[], float],
    ) -> None:
        self._kafka, self._config, self._now = kafka, config, now
        self.author, self._partitions, self._journal = author, partitions, journal
        self.began_after = journal.sequence
        self._intake = IntakeAgent(config, market, journal.guards, now)
        self._waiting = WaitingEvents(config.stream, market.reference, journal.waiting.values())
        self._checkpointed_at = self._timeouts_checked_at = now()
        self._reference_changed = False
        self._regroupings = len(market.reference.regroupings)  # those already in the journal
        self._names: dict[TopicPartition, str] = {}  # with their prefix
        self._decoded_events, self._events = decoded_events, list[Message | None]()
        self._batch = self._empty_batch()
        if not journal.sequence:
            self._batch.scenarios = scenario_set_to_bytes(scenarios)
        if journal.fund_settings != config.fund:
            rules = FundRules(ts=datetime.fromtimestamp(0, UTC), settings=config.fund)
            self._write([Admitted("settings", rules)])

    @asynccontextmanager
    async def consuming(self) -> AsyncIterator[Inputs]:
        """Opens the input topics at the offsets that the journal has reached."""
        cursors = await self._cursors()
        self._names = {tp: self._kafka.name(tp) for tp in cursors}
        async with self._kafka.reader(cursors) as reader:
            yield Inputs(reader, cursors, self._config.stream.close_wait_seconds, self._now)

    async def next_batch(self, inputs: Inputs) -> Batch:
        """Admits input until there is something to write. Call `acknowledged` before the next."""
        while True:
            await inputs.fill(_IDLE_SECONDS)
            await self._take(inputs)
            periodic = self._now() - self._timeouts_checked_at >= _TIMEOUT_CHECK_SECONDS
            if periodic or self._reference_changed:
                await self._admit_again(None)
            if periodic:
                await self._check_timeouts(caught_up=not inputs.backlog)
            if self._close_batch(inputs, periodic):
                return self._batch
            await asyncio.sleep(0)

    def acknowledged(self, offset: int) -> None:
        """The batch is in the journal, and `offset` is just past it."""
        self._journal.advance(self._batch, offset)
        self._batch, self._events = self._empty_batch(), []

    async def _cursors(self) -> dict[TopicPartition, int]:
        tps = await self._kafka.topic_partitions(TOPICS)
        starts, ends = await self._kafka.starts(tps), await self._kafka.ends(tps)
        cursors = {}
        for tp in tps:
            cursor = self._journal.cursors.get(str(tp), starts[tp])
            if not starts[tp] <= cursor <= ends[tp]:
                gone = (
                    f"input is gone: {self._kafka.name(tp)} was read up to offset {cursor}, "
                    f"and now runs from {starts[tp]} to {ends[tp]}"
                )
                if not (self._config.stream.accept_lost_input or tp.topic == SCENARIO_SETS):
                    raise Unusable(
                        f"{gone}. Send it again, or fresh `positions`, and start once with "
                        "MARGINWATCH_STREAM_ACCEPT_LOST_INPUT=true"
                    )
                log.error("%s; going on without it", gone)
                cursor = starts[tp]
            cursors[tp] = cursor
        return cursors

    async def _take(self, inputs: Inputs) -> None:
        batch, count, size = self._batch, 0, 0
        for incoming in inputs.ready():
            event = incoming.event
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
            count, size = count + 1, size + len(incoming.value)
            batch.arrived = batch.arrived or incoming.read_at
            source = f"{self._names[incoming.tp]}:{incoming.offset}"
            if isinstance(event, Message):
                await self._admit(source, event)
            elif event is None:
                await self._offer_scenarios(source, incoming)
            else:
                self._write([self._intake.reject(event, source, incoming.value)])

    async def _admit(self, source: str, event: Message, waited: Waiting | None = None) -> None:
        if not isinstance(event, Trade) and isinstance(event, ReferenceEvent):
            await self._admit_reference(source, event)
            return
        try:
            self._write(await self._intake.handle(source, event))
        except Unusable as error:
            waiting = waited or Waiting(source, cast(Any, event), "", self._now())
            waiting = msgspec.structs.replace(waiting, reason=str(error))
            may_wait = not isinstance(event, DayClose)
            if not (may_wait and self._waiting.add(waiting)) and not waiting.reported:
                self._write([self._intake.reject(error, source, event)])

    async def _admit_reference(self, source: str, event: ReferenceEvent) -> None:
        try:
            self._write(await self._intake.handle(source, event))
        except Unusable as error:
            self._write([self._intake.reject(error, source, event)])
        self._reference_changed = True
        if isinstance(event, Account):
            await self._admit_again(event.account)

    async def _admit_again(self, account: str | None) -> None:
        self._reference_changed = self._reference_changed and account is not None
        for one in self._waiting.take(account):
            await self._admit(one.source, one.event, one)

    def _new_moves(self) -> list[Move]:
        """A change of member or group takes effect at its own time, so any event may bring one."""
        regroupings = self._intake.market.reference.regroupings
        new, self._regroupings = regroupings[self._regroupings :], len(regroupings)
        moves = (
            Move(account, *(partition_of(group, self._partitions) for group in groups))
            for account, *groups in new
        )
        return [move for move in moves if move.before != move.after]

    async def _offer_scenarios(self, source: str, incoming: InputRecord) -> None:
        try:
            await asyncio.to_thread(scenario_set_from_bytes, incoming.value)
        except Unusable as error:
            log.error("%s: %s; the old set stays", source, error)
            self._write([self._intake.reject(f"{error}; the old set stays", source, b"")])
        else:
            self._batch.scenarios = incoming.value

    async def _check_timeouts(self, *, caught_up: bool) -> None:
        self._timeouts_checked_at = self._now()
        if caught_up:  # or else the next tick may be in the backlog
            self._write(await self._intake.release())
        kept = self._config.stream.keep_waiting_seconds
        for one in self._waiting.overdue(self._now()):
            reason = f"{one.reason} (it still applies if that is mended within {kept:g} s)"
            self._write([self._intake.reject(reason, one.source, one.event)])

    def _write(self, admitted: list[Admitted]) -> None:
        for source, event in admitted:
            account = event.account if isinstance(event, LedgerEvent) else None
            self._batch.entries.append(Entry(source, account, msgspec.Raw(_encode(event))))
            # Only these are many, and they are written as they were read, with nothing stamped.
            self._events.append(event if isinstance(event, (Trade, Price)) else None)

    def _close_batch(self, inputs: Inputs, periodic: bool) -> bool:
        """Fills in the batch's offsets and flags. Says whether it is worth writing."""
        batch, journal, settings = self._batch, self._journal, self._config.stream
        batch.moves += self._new_moves()
        batch.waiting, batch.done_waiting = self._waiting.changes()
        batch.cursors = {
            tp: cursor
            for tp, cursor in inputs.cursors().items()
            if journal.cursors.get(tp) != cursor
        }
        changed = (
            batch.entries or batch.waiting or batch.done_waiting or batch.scenarios or batch.moves
        )
        # Offsets alone, such as those past our own draws, are worth a batch only now and then.
        changed = bool(changed or batch.arrived or (periodic and batch.cursors))
        batch.checkpoint = journal.entries_since + len(batch.entries) >= settings.checkpoint_events
        if self._now() - self._checkpointed_at >= settings.checkpoint_seconds:
            batch.checkpoint = changed or journal.checkpointed < journal.sequence
        if not (changed or batch.checkpoint):
            return False
        if batch.checkpoint:
            self._checkpointed_at = self._now()
        batch.clock, batch.backlog = self._intake.market.clock, inputs.backlog
        self._decoded_events.keep(batch, self._events)
        return True

    def _empty_batch(self) -> Batch:
        return Batch(
            sequence=self._journal.sequence + 1,
            author=self.author,
            follows=self._journal.author,
            partitions=self._partitions,
            cursors={},
            clock=0.0,
            guards=self._intake.guards,
        )
