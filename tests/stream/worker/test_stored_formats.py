"""A cluster as version 1 left it must keep opening.

samples/cluster_v1.jsonl has every record that was still kept: a topic, a partition, an offset,
headers, and the value in base64. Its clearing house is simulated. Never write it again.
"""

import asyncio
import base64
import random
from pathlib import Path

import orjson

from marginwatch.schemas.journal import Owner, read_stored
from marginwatch.stream.worker.client import TopicPartition
from marginwatch.stream.worker.cluster_view import FundReport
from tests.stream.simulated_kafka import ConsumerRecord, simulate
from tests.stream.simulation import SETS, Workers
from tests.stream.small_house import event, last_margins, tick, trade

SAMPLE = Path(__file__).parents[2] / "samples" / "cluster_v1.jsonl"


def load(cluster):
    for line in SAMPLE.read_bytes().splitlines():
        topic, partition, offset, headers, value = orjson.loads(line)
        log = cluster.records[tp := TopicPartition(topic, partition)]
        if not log:
            cluster.starts[tp] = offset
            log += [None] * offset
        headers = tuple((name, text.encode()) for name, text in headers)
        log.append(ConsumerRecord(offset, base64.b64decode(value), headers))


def test_a_worker_carries_on_from_version_1():
    async def carry_on():
        workers = Workers(random.Random(0))
        load(workers.cluster)
        stored_status = [
            one.value for one in workers.cluster.records[TopicPartition("status")] if one
        ]
        assert len(stored_status) == 2
        await asyncio.sleep(35)  # the simulated time at which it was stored
        worker = workers.start(SETS[0])
        await workers.settle(1)
        assert workers.positions() == {
            "a": {"ACME": 1_000_100, "ACME240419C00090000": -5},
            "b": {"BOLT": 70},
        }
        assert (await worker.margin("b")).collateral == 5000
        status = worker.fund_status()
        assert status.fund_size >= 1.1e5 and status.last_record.date.isoformat() == "2024-03-14"
        assert [call.amount for call in status.open_calls if call.reason == "committee"] == [77]

        workers.send(trade(86_410, "late"))  # a repeat
        workers.send(event("account", account="c", member="b", kind="firm"))  # it has a trade
        workers.send(tick(86_420, "SPX", 501))  # confirms a held tick
        await workers.settle()
        assert workers.positions()["a"]["ACME"] == 1_000_100
        assert last_margins(workers.read("margin-updates"))["c"]["net_asset_value"] == 1
        assert worker._assignment.owned.risk.monitor.market.spot("SPX").price == 501
        for value in stored_status:
            read_stored(value, Owner | FundReport, "a status")

    simulate(carry_on())
