"""The leader's fund: folds the fund log, and delivers its calls. Commit step 5."""

import asyncio
from collections.abc import Awaitable, Callable

import msgspec
from msgspec import Struct

from ...agents.fund import FundAgent
from ...core.fund.fold import FundEvent
from ...schemas import codec
from ...schemas.config import Config
from ...schemas.config.fund import FundSettings
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.journal import EVENTS, FundItem, FundRecord, FundRules, read_stored
from ...schemas.rejected import rejection
from ...schemas.topics import TOPIC_OF
from ..house import Feed
from .log import FUND_LOG, Log, Outgoing


class FundPart(Struct, frozen=True, kw_only=True):
    offset: int = 0
    place: tuple[int, int] = (0, 0)  # of the last event that came from the journal
    settings: FundSettings | None = None
    fund: bytes | None = None


class FundKeeper:
    def __init__(
        self,
        shared: Log,
        part: FundPart,
        delivered: int,
        note_delivered: Callable[[int], Awaitable[None]],
        emitted: Feed[Message],
    ) -> None:
        self._log, self._emitted = shared, emitted
        self._delivered, self._note_delivered = delivered, note_delivered
        self._offset, self._place = part.offset, part.place
        self._settings = part.settings or FundSettings()  # the log begins with the real ones
        config = Config(fund=self._settings)
        self.agent = FundAgent.restore(config, part.fund) if part.fund else FundAgent(config)
        self.current = False  # it has reached the log's end once
        self._settled = asyncio.Lock()

    async def snapshot(self) -> FundPart:
        """Never of a state whose calls are not all delivered."""
        async with self._settled:
            return FundPart(
                offset=self._offset,
                place=self._place,
                settings=self._settings,
                fund=self.agent.snapshot(),
            )

    async def run(self) -> None:
        async with self._log.reader({FUND_LOG: self._offset}) as reader:
            while True:
                self.current = self.current or not await reader.is_behind(FUND_LOG)
                records = (await reader.read(1)).get(FUND_LOG, ())
                await self._settled.acquire()  # and not released if the delivery fails
                results: list[Message] = []
                for record in records:
                    where = f"the fund log at offset {record.offset}"
                    folded = await self._fold(read_stored(record.value or b"", FundRecord, where))
                    self._offset = record.offset + 1
                    if self._offset > self._delivered:
                        results += folded
                    await asyncio.sleep(0)
                if results:
                    await self._log.append([_outgoing(result) for result in results])
                    for result in results:
                        self._emitted.send(result)
                    await self._note_delivered(self._offset)
                self._settled.release()

    async def _fold(self, record: FundRecord) -> list[Message]:
        results: list[Message] = []
        for item in record.items:
            if item.place is None or item.place > self._place:
                self._place = item.place or self._place
                try:
                    results += await self._handle(item)
                except (Unusable, msgspec.ValidationError) as error:
                    results.append(rejection(error, item.source, bytes(item.event), record.clock))
        return results

    async def _handle(self, item: FundItem) -> list[Message]:
        event = EVENTS.decode(item.event)
        if isinstance(event, FundRules):
            self._settings = event.settings
            self.agent = FundAgent.restore(Config(fund=event.settings), self.agent.snapshot())
            return []
        assert isinstance(event, FundEvent)
        return [*await self.agent.handle(event)]


def _outgoing(result: Message) -> Outgoing:
    key = getattr(result, "call_id", "").encode() or None
    # Always the first partition, so that subscribers see a call before the news of it.
    return Outgoing(TOPIC_OF[type(result)], codec.encode(result), key, partition=0)
