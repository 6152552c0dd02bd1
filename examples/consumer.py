"""Prints each call event once: python examples/consumer.py HOST:PORT [TOPIC]

A call may be published twice, after a crash, and its `call_id` always names the same content.
The ids that were dealt with are kept in calls.db, so a restart prints nothing again.
"""

import asyncio
import json
import sqlite3
import sys
from contextlib import suppress

from aiokafka import AIOKafkaConsumer


async def follow(broker: str = "127.0.0.1:9092", topic: str = "marginwatch.call-events") -> None:
    seen = sqlite3.connect("calls.db")
    seen.execute("create table if not exists calls (call_id text primary key)")
    async with AIOKafkaConsumer(
        topic, bootstrap_servers=broker, auto_offset_reset="earliest"
    ) as consumer:
        async for record in consumer:
            call = json.loads(record.value)
            with seen:  # book the call in this transaction, and it is booked exactly once
                added = seen.execute("insert or ignore into calls values (?)", [call["call_id"]])
                if added.rowcount:
                    print(json.dumps(call), flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(follow(*sys.argv[1:]))
