"""Values of any size, cut into records that fit Kafka's default limit."""

import re

from ..client import ConsumerRecord, ProducerRecord, TopicPartition, header

FRAME_BYTES = 512 << 10
_HEADER = "marginwatch-frame"
_LABEL = re.compile(rb"(\S+) (\d{1,6})/(\d{1,6})")
_MOST_UNFINISHED = 16  # the rest of a value never comes if its writer died


def frames(tp: TopicPartition, blob: str, value: bytes) -> list[ProducerRecord]:
    """`blob` tells these frames from those of other writers in between."""
    starts = range(0, len(value), FRAME_BYTES)
    return [
        ProducerRecord(
            tp.topic,
            value[start : start + FRAME_BYTES],
            headers=[(_HEADER, f"{blob} {index}/{len(starts)}".encode())],
            partition=tp.partition,
        )
        for index, start in enumerate(starts)
    ]


def blob_of(record: ConsumerRecord) -> str:
    return (header(record, _HEADER) or b"").partition(b" ")[0].decode(errors="replace")


class Assembler:
    def __init__(self) -> None:
        self._unfinished: dict[bytes, dict[int, bytes]] = {}

    def add(self, record: ConsumerRecord) -> bytes | None:
        """The value that this record completes. A record that is no frame is a value itself."""
        label = _LABEL.fullmatch(header(record, _HEADER) or b"")
        if label is None or label[3] == b"1":
            return record.value or b""
        pieces = self._unfinished.pop(label[1], {})
        pieces[int(label[2])] = record.value or b""
        if len(pieces) >= int(label[3]):
            return b"".join(piece for _, piece in sorted(pieces.items()))
        self._unfinished[label[1]] = pieces
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None
