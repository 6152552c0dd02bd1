"""The leader's fund: applies the fund log to the fund agent, and returns the call events."""

import asyncio
from collections.abc import Iterable

import msgspec

from ....agents.fund import FundAgent
from ....core.fund.clearing_fund import FundEvent
from ....schemas import codec
from ....schemas.config import Config
from ....schemas.config.fund import FundSettings
from ....schemas.errors import Unusable
from ....schemas.fields import Message
from ....schemas.journal import EVENTS, FundItem, FundRecord, FundRules, read_stored
from ....schemas.rejected import rejection
from ....schemas.topics import TOPIC_OF
from ..client import ConsumerRecord, ProducerRecord
from ..storage.checkpoints import FundCheckpoint


class FundProcessor:
    def __init__(self, stored: FundCheckpoint, delivered: int) -> None:
        """The results of the fund log before the offset `delivered` are not returned again."""
        self._delivered = delivered
        self.offset, self._place = stored.offset, stored.place
        self._settings = stored.settings or FundSettings()  # the log begins with the real ones
        config = Config(fund=self._settings)
        self.agent = FundAgent.restore(config, stored.fund) if stored.fund else FundAgent(config)
        self.current = False  # it has reached the log's end once

    def checkpoint(self) -> FundCheckpoint:
        return FundCheckpoint(
            offset=self.offset,
            place=self._place,
            settings=self._settings,
            fund=self.agent.snapshot(),
        )

    async def process(self, records: Iterable[ConsumerRecord]) -> list[Message]:
        """Returns the call events and rejections that have yet to be delivered."""
        undelivered: list[Message] = []
        for record in records:
            where = f"the fund log at offset {record.offset}"
            results = await self._apply(read_stored(record.value or b"", FundRecord, where))
            self.offset = record.offset + 1
            if self.offset > self._delivered:
                undelivered += results
            await asyncio.sleep(0)
        return undelivered

    async def _apply(self, record: FundRecord) -> list[Message]:
        results: list[Message] = []
        for item in record.items:
            # Every worker forwards the journal's events, and only the first copy counts.
            if item.place is None or item.place > self._place:
                self._place = item.place or self._place
                try:
                    results += await self._handle(item, record.version)
                except (Unusable, msgspec.ValidationError) as error:
                    results.append(rejection(error, item.source, bytes(item.event), record.clock))
        return results

    async def _handle(self, item: FundItem, version: int) -> list[Message]:
        event = EVENTS.decode(item.event)
        if isinstance(event, FundRules):
            self._settings = event.settings
            self.agent = FundAgent.restore(Config(fund=event.settings), self.agent.snapshot())
            return []
        assert isinstance(event, FundEvent)
        # An old record must give the calls that it gave when it was written.
        return [*await self.agent.handle(event, at_once=version == 1)]


def call_record(result: Message) -> ProducerRecord:
    key = getattr(result, "call_id", "").encode() or None
    # Always the first partition, so that subscribers see a call before the notices about it.
    return ProducerRecord(TOPIC_OF[type(result)], codec.encode(result), key, partition=0)
