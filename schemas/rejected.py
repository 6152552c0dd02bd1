"""The event on the `dead-letters` topic."""

from datetime import UTC, datetime

import msgspec

from .fields import Message

_LONGEST_ORIGINAL = 128 << 10  # bytes: even escaped, it fits Kafka's default record


class Rejected(Message, frozen=True, kw_only=True, tag="rejected"):
    """An event that could not be used. `ts` is the stream's event time when it was refused."""

    reason: str
    source: str  # `events.jsonl:12`, or `marginwatch.trades:3:1042` (topic, partition, offset)
    original: str
    truncated: bool = False  # `original` is only its beginning


def rejection(reason: object, source: str, original: Message | bytes, clock: float) -> Rejected:
    raw = original if isinstance(original, bytes) else msgspec.json.encode(original)
    return Rejected(
        ts=datetime.fromtimestamp(clock, UTC),
        reason=str(reason)[:1000],
        source=source.encode(errors="replace").decode(),
        original=raw[:_LONGEST_ORIGINAL].decode(errors="replace"),
        truncated=len(raw) > _LONGEST_ORIGINAL,
    )
