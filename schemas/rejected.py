"""The event on the `dead-letters` topic."""

from .fields import Message


class Rejected(Message, frozen=True, kw_only=True, tag="rejected"):
    """An event that could not be used. `ts` is the stream's event time when it was refused."""

    reason: str
    source: str  # `events.jsonl:12`, or `marginwatch.trades:3:1042` (topic, partition, offset)
    original: str
