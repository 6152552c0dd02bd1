import json
from urllib.parse import quote

import aiohttp
import pytest
from aiokafka import AIOKafkaProducer

from tests.local_kafka import Deployment, until
from tests.stream.small_house import as_bytes, topic_of, write_scenarios
from tests.stream.web.served import called, samples, short_of_cash

pytestmark = pytest.mark.kafka
NAMES = {f"desk/{n}" for n in range(12)}


def named(worker):
    got = samples(worker.get("/metrics")[1])
    return {key[1] for key in got if key[0] == "group_requirement_dollars"}


def shows_all(worker):
    overview = json.loads(worker.get("/page/overview")[1])
    calls = overview["fund"]["open_calls"] if overview["fund"] else []
    return {row["account"] for row in overview["accounts"]} == NAMES and len(calls) == 1


async def test_either_shows_every_account_but_measures_only_its_own(kafka, tmp_path):
    with Deployment(kafka.address, write_scenarios(tmp_path / "set.csv"), tmp_path) as deployment:
        first = deployment.start()
        await first.ready()
        async with AIOKafkaProducer(bootstrap_servers=kafka.address) as producer:
            for one in [*(e for name in NAMES for e in short_of_cash(name, 1000)), *called()]:
                await producer.send(deployment.prefix + topic_of(one), as_bytes(one))
        await until(lambda: named(first) == NAMES, "every group on the first worker")

        second = deployment.start()
        await second.ready()
        await until(
            lambda: named(first) and named(second) and named(first) == NAMES - named(second),
            "the groups to be shared out",
        )
        for worker, other in ((first, second), (second, first)):
            await until(lambda worker=worker: shows_all(worker), "every account")
            name = min(named(other))
            path = f"/api/accounts/{quote(name, safe='')}"
            await until(lambda w=worker, path=path: w.get(path)[0] == 200, "the owner's answer")
            question = {"account": name, "trades": [{"symbol": "ACME", "quantity": -1000}]}
            url = f"http://127.0.0.1:{worker.port}/api/what-if"
            async with aiohttp.request("POST", url, json=question) as reply:
                answer = await reply.json()
            assert answer["before"]["requirement"] > 0 == answer["after"]["requirement"]
