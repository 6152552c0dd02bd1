"""The notifier, against a receiver that checks signatures with the format's own library."""

import asyncio
import base64
import json
import os
import secrets
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import pytest
import standardwebhooks
from aiohttp import web
from aiokafka import AIOKafkaProducer

from marginwatch.schemas.config.notify import NotifySettings
from marginwatch.schemas.errors import Unusable
from marginwatch.stream.notify.webhook import Webhook
from tests.local_kafka import free_port, until

SECRET = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
QUICK = NotifySettings(timeout_seconds=1, first_retry_seconds=0.01, longest_retry_seconds=0.05)
CONSUMER = Path(__file__).parents[3] / "examples" / "consumer.py"


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("MARGINWATCH_WEBHOOK_SECRET", SECRET)


@asynccontextmanager
async def receiver(port, *mishaps):
    """Answers with each status in turn, where None hangs, and then accepts. Gives what it took."""
    accepted, script = [], list(mishaps)

    async def take(request):
        event = standardwebhooks.Webhook(SECRET).verify(await request.read(), request.headers)
        assert request.headers["webhook-id"] == event["call_id"]
        status = script.pop(0) if script else 204
        if status is None:
            await asyncio.Event().wait()
        if status == 204:
            accepted.append(event["call_id"])
        return web.Response(status=status, headers={"Location": "/moved"})

    async def moved(_):
        return web.Response()

    app = web.Application()
    app.add_routes([web.post("/private-path", take), web.get("/moved", moved)])
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        yield accepted
    finally:
        await runner.cleanup()


def call(call_id, kind="margin_call", **fields):
    return json.dumps({"type": kind, "call_id": call_id, "member": "Zoë", **fields}).encode()


async def test_it_retries_through_errors_a_redirect_and_a_hang(caplog):
    port = free_port()
    webhook = Webhook(f"http://127.0.0.1:{port}/private-path", QUICK)
    async with receiver(port, 500, 404, 302, None) as accepted, aiohttp.ClientSession() as session:
        await asyncio.wait_for(webhook.deliver(session, "c1", call("c1")), 30)
    assert accepted == ["c1"]
    for cause in ("answered 500", "answered 404", "answered 302", "did not answer in 1 s"):
        assert cause in caplog.text
    assert "private-path" not in caplog.text


@pytest.mark.parametrize(
    "key", ["", "c2hvcnQ=", "a pass phrase, which is long but is not base64!!"]
)
def test_a_missing_or_weak_key_is_refused(key, monkeypatch):
    monkeypatch.setenv("MARGINWATCH_WEBHOOK_SECRET", key)
    with pytest.raises(Unusable, match="signing key"):
        Webhook("http://127.0.0.1/", QUICK)


@pytest.mark.parametrize("url", ["127.0.0.1/hook", "ftp://127.0.0.1/", "http://", "http://[:"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(Unusable, match="URL must be"):
        Webhook(url, QUICK)


@asynccontextmanager
async def running(*command, log, env=None):
    """Leaving the block kills it."""
    with open(log, "wb") as out:
        process = await asyncio.create_subprocess_exec(
            sys.executable, *command, stdout=out, stderr=out, cwd=log.parent, env=env
        )
    try:
        yield
    finally:
        assert process.returncode is None, log.read_text()
        process.kill()
        await process.wait()


async def publish(kafka, topic, *values):
    async with AIOKafkaProducer(bootstrap_servers=kafka.address) as producer:
        for value in values:
            await producer.send_and_wait(topic, value)


@pytest.mark.kafka
async def test_no_call_is_lost_while_the_receiver_is_down_and_the_notifier_is_killed(
    kafka, tmp_path
):
    prefix, port, log = f"n{secrets.token_hex(3)}.", free_port(), tmp_path / "log"
    topic, url = f"{prefix}call-events", f"http://127.0.0.1:{port}/private-path"
    command = ["-m", "marginwatch", "notify", url, "--broker", kafka.address]
    env = os.environ | {
        "MARGINWATCH_STREAM_KAFKA_PREFIX": prefix,
        "MARGINWATCH_NOTIFY_NOTICES": "committee",
        "MARGINWATCH_NOTIFY_LONGEST_RETRY_SECONDS": "0.1",
    }
    notices = [call("n1", "notice"), call("n2", "notice", committee=True)]
    await publish(kafka, topic, call("c1"), call("c1"), b"garbage", *notices)
    async with running(*command, log=log, env=env):
        async with receiver(port) as accepted:
            await until(lambda: "n2: delivered" in log.read_text(), "the first calls")
        assert accepted == ["c1", "n2"]
        await publish(kafka, topic, call("c2"), call("c3"))
        await until(lambda: "could not be reached" in log.read_text(), "a failed delivery")
    await publish(kafka, topic, call("c4"))
    async with running(*command, log=log, env=env):
        await until(lambda: "could not be reached" in log.read_text(), "a failed delivery")
        async with receiver(port, 503) as accepted:
            await until(lambda: "c4" in accepted, "the calls that were held up")
    assert accepted == ["c2", "c3", "c4"]


@pytest.mark.kafka
async def test_the_example_consumer_drops_repeats_across_a_restart(kafka, tmp_path):
    topic, log = f"e{secrets.token_hex(3)}.call-events", tmp_path / "log"
    for sent, new in ((["c1", "c1", "c2"], ["c1", "c2"]), (["c2", "c3"], ["c3"])):
        await publish(kafka, topic, *map(call, sent))
        async with running(CONSUMER, kafka.address, topic, log=log):
            await until(lambda last=new[-1]: last in log.read_text(), "the last call")
            await until(lambda: not (tmp_path / "calls.db-journal").exists(), "its commit")
        assert [json.loads(line)["call_id"] for line in log.read_text().splitlines()] == new
