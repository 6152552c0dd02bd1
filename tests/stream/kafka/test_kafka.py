"""Real workers on Apache Kafka, fed and read as users' own programs would."""

import asyncio
import random

import orjson
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from marginwatch.files.scenario_sets import read_scenario_set
from tests.local_kafka import Deployment, until
from tests.stream import small_house as house
from tests.stream.drill import run_drill
from tests.stream.small_house import event, opening, tick, trade

pytestmark = pytest.mark.kafka

PUT = "SPXW240419P04800000"
DAY = [
    event("fund", base_amount=1e6, prudential_margin=1e5),
    *opening("a", "m"),
    *opening("b", "n")[:2],
    event("price", symbol=PUT, bid=30, ask=32),
    event("positions", 5, account="a", positions=[{"symbol": PUT, "quantity": -900}]),
    event("collateral", 5, account="b", cash=1e6),
    trade(1, "in the snapshot", symbol=PUT, price=31),
    *(trade(10 + n, n, "ab"[n % 2], quantity=n + 1) for n in range(200)),
    event("trade_cancel", 300, trade_id="7", account="b"),
    tick(3600, "SPX", 4500),
    tick(3600, "ACME", 80),
]


def printed(done):
    return [orjson.loads(line) for line in done.stdout.splitlines()]


def agree(updates, expected):
    try:
        house.assert_same_margins(house.last_margins(updates), expected)
    except AssertionError:
        return False
    return True


async def test_a_plain_producer_gets_the_margins_of_a_replay(kafka, tmp_path, marginwatch):
    path, rng = house.write_scenarios(tmp_path / "set.csv"), random.Random(0)
    expected = house.last_margins(await house.replayed(DAY, scenarios=read_scenario_set(path)))
    with Deployment(kafka.address, path, tmp_path) as deployment:
        admin = AIOKafkaAdminClient(bootstrap_servers=kafka.address)
        await admin.start()
        await admin.create_topics([NewTopic(f"{deployment.prefix}prices", 3, 1)])
        await admin.close()

        async def send(producer, *events):
            for one in events:
                topic = "trades" if isinstance(one, bytes) else house.topic_of(one)
                key = rng.choice([None, b"same", rng.randbytes(4)])
                await producer.send(deployment.prefix + topic, house.as_bytes(one), key)
            await producer.flush()

        def on(*topics):
            return [one for one in DAY if house.topic_of(one) in topics]

        plain = AIOKafkaProducer(bootstrap_servers=kafka.address, compression_type="lz4")
        atomic = AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id="desk")
        async with plain, atomic:
            # Before there is a worker or a topic, and with no account declared.
            async with atomic.transaction():
                await send(atomic, *on("trades"))
            await atomic.begin_transaction()
            await send(atomic, trade(50, "aborted", quantity=1e6))
            await atomic.abort_transaction()
            worker = deployment.start()
            await worker.ready()
            await send(plain, *on("prices"), *on("positions"), *on("reference", "operations"))
            await send(plain, b"{oops", trade(9, "x", account="late"), *on("trades")[:50])

        async with deployment.subscriber("margin-updates", "call-events", "dead-letters") as heard:
            await until(lambda: agree(heard["margin-updates"], expected), "the replay's margins")
            await until(lambda: house.of_type(heard["call-events"], "margin_call"), "a call")
            await until(lambda: len(heard["dead-letters"]) == 2, "two rejections")
            assert [one["reason"][:14] for one in heard["dead-letters"]] == [
                "not valid JSON",
                "unknown accoun",
            ]
            assert 'marginwatch_events_total{type="trade"}' in worker.get("/metrics")[1]

            def run(*arguments, **options):
                return marginwatch(
                    *arguments, "--broker", kafka.address, env=deployment.env, **options
                )

            letters = run("tail", "dead-letters", "--from-start", "--until-idle", 0)
            assert printed(letters) == heard["dead-letters"]
            mended = house.as_lines(opening("late", "m")[1:2]) + letters.stdout
            assert (
                "1 to " + deployment.prefix + "trades" in run("publish", "-", stdin=mended).stderr
            )
            await until(
                lambda: "late" in house.last_margins(heard["margin-updates"]), "a new account"
            )
            assert house.last_margins(heard["margin-updates"])["late"]["net_asset_value"] == -2000

            path.write_text("SPX\noops\n")
            await until(lambda: "old scenario set stays" in worker.log.read_text(), "a refusal")
            new = read_scenario_set(house.write_scenarios(path, seed=1)).id
            await until(lambda: heard["margin-updates"][-1]["scenario_set"] == new, "the new set")
            large = house.write_scenarios(tmp_path / "large.csv", count=60_000)  # several frames
            run("publish", "--scenarios", large)
            new = read_scenario_set(large).id
            await until(lambda: heard["margin-updates"][-1]["scenario_set"] == new, "the large set")
        await worker.stop()
        lines = [orjson.loads(line) for line in worker.log.read_text().splitlines()]
        assert lines[-1]["message"] == "stopped"


async def test_sasl_over_tls(kafka, tmp_path, marginwatch):
    path, secret = house.write_scenarios(tmp_path / "set.csv"), tmp_path / "password"
    secret.write_text(kafka.password + "\n")
    secure = {"kafka_security": "SASL_SSL", "kafka_username": kafka.user}
    secure |= {"kafka_ca_file": kafka.ca_file, "kafka_password_file": secret}
    scram = {"kafka_mechanism": "SCRAM-SHA-512"}
    with Deployment(kafka.secure_address, path, tmp_path, **secure, **scram) as deployment:
        worker = deployment.start()

        def run(*arguments, changes, **options):
            env = deployment.env | changes
            return marginwatch(*arguments, "--broker", kafka.secure_address, env=env, **options)

        plain = {"MARGINWATCH_STREAM_KAFKA_MECHANISM": "PLAIN"}
        events = house.as_lines([*opening(), trade(1, 1)])
        run("publish", "-", stdin=events, changes=plain | {"KAFKA_PASSWORD": kafka.password})
        wrong = {"KAFKA_PASSWORD": "not-the-password"}
        for command, changes in ((["run", "--scenarios", path], {}), (["tail", "trades"], plain)):
            said = run(*command, changes=changes | wrong, status=2).stderr
            assert "wrong username or password" in said and "not-the-password" not in said
        untrusted = {"MARGINWATCH_STREAM_KAFKA_CA_FILE": ""}
        assert "not trusted" in run("tail", "trades", changes=untrusted, status=2).stderr

        await worker.ready()
        deployment.address = kafka.address
        async with deployment.subscriber("margin-updates") as heard:
            await until(lambda: heard["margin-updates"], "a margin")
        await worker.stop()
        assert kafka.password not in worker.log.read_text()


async def test_the_short_drill(kafka, tmp_path):
    report = await asyncio.wait_for(run_drill(kafka, tmp_path, 6000), 600)
    assert report["trades"] == 6000 and report["call ids"] > 120
