"""Sending events, or a scenario set, to their topics."""

import asyncio
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

from ...core.scenarios.encoding import scenario_set_to_bytes
from ...core.scenarios.scenario_set import ScenarioSet
from ...schemas import codec
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.rejected import rejection
from ...schemas.topics import TOPIC_OF
from ..arrivals import as_they_come
from ..worker.client import SCENARIO_SETS, Interrupted, KafkaClient, ProducerRecord, TopicPartition
from ..worker.storage.frames import frames
from .client import kafka_client
from .connection import Connection
from .topics import create_topics

_DELIVERY_SECONDS = 60


async def publish(
    events: Iterator[tuple[str, Message | bytes]], connection: Connection
) -> Counter[str]:
    """Returns how many went to each topic. One that is malformed goes to `dead-letters`."""
    counts: Counter[str] = Counter()
    clock = 0.0
    async with _sending(connection) as kafka:
        async for batch in as_they_come(events):
            records = []
            for source, given in batch:
                try:
                    value = codec.resent(given) if isinstance(given, bytes) else codec.encode(given)
                    event = codec.decode(value)
                    clock = event.ts.timestamp()
                except Unusable as error:
                    event = rejection(error, source, given, clock)
                    value = codec.encode(event)
                records.append(ProducerRecord(TOPIC_OF[type(event)], value, _key(event)))
            async with asyncio.timeout(_DELIVERY_SECONDS):
                await kafka.produce(records)
            counts.update(record.topic for record in records)
    return counts


async def publish_scenarios(scenarios: ScenarioSet, connection: Connection) -> None:
    records = frames(
        TopicPartition(SCENARIO_SETS), secrets.token_hex(6), scenario_set_to_bytes(scenarios)
    )
    async with _sending(connection) as kafka, asyncio.timeout(_DELIVERY_SECONDS):
        await kafka.produce(records)


@asynccontextmanager
async def _sending(connection: Connection) -> AsyncIterator[KafkaClient]:
    await create_topics(connection)
    try:
        async with kafka_client(connection) as kafka:
            yield kafka
    except (Interrupted, TimeoutError) as error:
        raise Unusable(
            f"not everything was delivered ({str(error) or 'Kafka stopped answering'}); "
            "it is safe to send it all again"
        ) from None


def _key(event: Message) -> bytes | None:
    """Keeps one account's or one symbol's events in order, on a topic with several partitions."""
    for field in ("account", "symbol", "member", "group", "root"):
        if isinstance(name := getattr(event, field, None), str):
            return name.encode()
    return b"house"
