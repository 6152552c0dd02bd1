"""What a worker has to produce, and the Kafka records that carry it."""

from collections import Counter
from dataclasses import dataclass, field

import msgspec

from ...agents.routing import SOURCE, Routed
from ...schemas import codec
from ...schemas.fields import Message
from ...schemas.journal import FundItem, FundRecord
from ...schemas.rejected import Rejected
from ...schemas.risk import MarginUpdate, ProjectedDraw
from ...schemas.topics import TOPIC_OF
from .client import FUND_LOG, POSITION_HEADER, ProducerRecord, repeat_requests
from .storage.frames import FRAME_BYTES
from .storage.journal import JournalState


@dataclass(slots=True)
class Outbox:
    """Filled as batches are applied and reported, and emptied before any checkpoint."""

    published: list[MarginUpdate | ProjectedDraw] = field(default_factory=list)
    fund: list[FundItem] = field(default_factory=list)
    rejections: list[Rejected] = field(default_factory=list)
    moved_to: set[int] = field(default_factory=set)  # partitions that accounts have left here for
    events: Counter[str] = field(default_factory=Counter)  # applied, by type, for the metrics

    def add(self, routed: Routed) -> None:
        self.published += routed.published
        self.rejections += routed.rejected
        for result in routed.to_fund:
            self.add_for_fund(result)

    def add_for_fund(self, event: Message) -> None:
        self.fund.append(FundItem(SOURCE, None, msgspec.Raw(msgspec.json.encode(event))))

    def records(self, journal: JournalState) -> list[ProducerRecord]:
        return [
            *(result_record(one, journal.sequence) for one in self.published),
            *_fund_records(self.fund, journal.guards.clock),
            *(ProducerRecord("dead-letters", codec.encode(one)) for one in self.rejections),
            # Our last result for an account that has left may have followed its new owner's first.
            *repeat_requests(self.moved_to),
        ]


def result_record(result: MarginUpdate | ProjectedDraw, sequence: int) -> ProducerRecord:
    headers = [(POSITION_HEADER, b"%d" % sequence)]
    key = key_of(result).encode()
    return ProducerRecord(TOPIC_OF[type(result)], codec.encode(result), key, headers)


def key_of(result: MarginUpdate | ProjectedDraw) -> str:
    return result.account if isinstance(result, MarginUpdate) else result.group


def _fund_records(items: list[FundItem], clock: float) -> list[ProducerRecord]:
    """As few records as hold the items, in order."""
    runs: list[list[FundItem]] = []
    size = FRAME_BYTES
    for item in items:
        size += (length := len(item.event) + len(item.source) + 32)
        if size > FRAME_BYTES:
            runs.append([])
            size = length
        runs[-1].append(item)
    values = (msgspec.json.encode(FundRecord(clock=clock, items=run)) for run in runs)
    return [ProducerRecord(FUND_LOG.topic, value, partition=FUND_LOG.partition) for value in values]
