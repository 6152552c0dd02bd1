"""Facts about what workers stored in Kafka: the journal, the fund log and the checkpoints.

The same events are stored twice, on the simulated Kafka. One cluster has all of them in its journal
and fund log, and the other in a checkpoint. Neither keeps the input topics' records, so a worker
can learn of the events only from the stored formats.
"""

import asyncio
import base64
import json
import lzma
import random
from typing import NamedTuple

import aiohttp
import msgspec
from msgspec.structs import replace

from marginwatch import api
from marginwatch.schemas.config.http import HttpSettings
from marginwatch.schemas.topics import INPUT_TOPICS
from marginwatch.stream.web.server import serving
from tests.promises.facts import values
from tests.promises.running import json_lines, part_payment
from tests.promises.serving import metrics
from tests.stream.simulated_kafka import simulate
from tests.stream.simulation import Workers, settings

CHECKPOINT_SECONDS = {"journal": 86400, "checkpoint": 3}
STORED_TOPICS = ("journal", "fund-log", "snapshots")
STORED_AT = 2000  # simulated seconds, by which the events have been sent
WORKER_METRIC = "metric marginwatch_checkpoint_age_seconds"
TOPICS = {one.__struct_config__.tag: name for name, kinds in INPUT_TOPICS.items() for one in kinds}


class Log(NamedTuple):
    """Equal to the worker's own name for a topic's partition, which differs between releases."""

    topic: str
    partition: int = 0


def store(folder):
    """Writes the clusters, and returns the facts as the worker that stored them had them."""
    facts = {}
    for name in CHECKPOINT_SECONDS:
        facts |= simulate(_store(folder, name))
    return facts


def clusters(folder):
    facts = {}
    for name in CHECKPOINT_SECONDS:
        facts |= simulate(_reopen(folder, name))
    return facts


def worker_metrics(folder):
    """Some metrics come only from a worker, so `replay --serve` does not show them."""

    async def scrape():
        config = replace(settings(checkpoint_seconds=0.1), http=HttpSettings(port=0))
        workers = Workers(random.Random(0), config)
        worker = workers.start(api.load_scenarios(folder / "calibrated.mws"))
        async with serving(worker) as url, aiohttp.ClientSession() as session:
            for one in json_lines((folder / "events.jsonl").read_text())[:5]:
                _write(workers, one)
            for _ in range(300):
                async with session.get(f"{url}/metrics") as answer:
                    found = metrics(await answer.text())
                if WORKER_METRIC in found:
                    return {WORKER_METRIC: found[WORKER_METRIC]}
                await asyncio.sleep(0.1)
        return {}

    return asyncio.run(scrape())


def _workers(name):
    config = settings(checkpoint_events=500_000, checkpoint_seconds=CHECKPOINT_SECONDS[name])
    return Workers(random.Random(0), config)


async def _store(folder, name):
    workers = _workers(name)
    worker = workers.start(api.load_scenarios(folder / "calibrated.mws"))
    await _send(workers, json_lines((folder / "events.jsonl").read_text()))
    call = next(one for one in workers.read("call-events") if one.get("reason") == "committee")
    await _send(workers, [part_payment(call["call_id"])])
    assert workers.read("dead-letters") == []
    logs = []
    for log, records in sorted(workers.cluster.records.items()):
        start = workers.cluster.starts[log] if log.topic in STORED_TOPICS else len(records)
        kept = [
            [[[key, text.decode()] for key, text in headers], base64.b64encode(value).decode()]
            for _, value, headers in records[start:]
        ]
        logs.append([log.topic, log.partition, start, kept])
    (folder / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(logs).encode()))
    assert asyncio.get_running_loop().time() < STORED_AT
    return await _carry_on(folder, name, workers, worker)


async def _reopen(folder, name):
    workers = _workers(name)
    logs = json.loads(lzma.decompress((folder / f"{name}.json.xz").read_bytes()))
    for topic, partition, start, kept in logs:
        log = Log(topic, partition)
        workers.cluster.starts[log] = start
        for _ in range(start):
            workers.cluster.write(log, b"{}")  # stands for a record that has been deleted
        for headers, value in kept:
            headers = [(key, text.encode()) for key, text in headers]
            workers.cluster.write(log, base64.b64decode(value), headers)
    await asyncio.sleep(STORED_AT)
    worker = workers.start(api.load_scenarios(folder / "calibrated.mws"))
    await workers.settle()
    return await _carry_on(folder, name, workers, worker)


def _write(workers, event):
    workers.cluster.write(Log(TOPICS[event["type"]]), json.dumps(event).encode())


async def _send(workers, events):
    for one in events:
        _write(workers, one)
        await asyncio.sleep(1)
    await workers.settle()


async def _carry_on(folder, name, workers, worker):
    """The state as stored, and again after later events that depend on what it remembers."""
    facts = await _books(f"{name}, as stored", workers, worker)
    status = msgspec.to_builtins(worker.fund_status())
    calls = {call["call_id"]: call for call in status["open_calls"]}
    facts[f"{name}, as stored: open calls"] = sorted(calls)  # a new id would be a doubled call
    kept = {field: status[field] for field in ("fund_size", "base_amount", "last_record")}
    facts |= values(f"{name}, as stored: fund", kept | {"calls": calls})

    await _send(workers, json_lines((folder / "later_events.jsonl").read_text()))
    facts |= await _books(f"{name}, later", workers, worker)
    events = workers.read("call-events")
    released = {one["about"] for one in events if one.get("reason") == "call_released"}
    facts[f"{name}, later: released calls"] = sorted(released)
    facts[f"{name}, later: fund size"] = worker.fund_status().fund_size
    return facts


async def _books(name, workers, worker):
    """What does not depend on the model of risk."""
    facts = {}
    for account, positions in workers.positions().items():
        margin = msgspec.to_builtins(await worker.margin(account))
        facts[f"{name}: {account} positions"] = positions
        for field in ("member", "group", "kind", "collateral", "unsettled", "settled", "unpriced"):
            facts[f"{name}: {account} {field}"] = margin[field]
        facts[f"{name}: {account} scenario set"] = margin["scenario_set"]
        for part in (await worker.explain(account)).underlyings:
            facts[f"{name}: {account} {part.underlying} price and series"] = [
                part.price,
                part.series,
            ]
    return facts
