import signal
import subprocess
import sys
import urllib.request
from collections import Counter
from pathlib import Path

import orjson
import pytest

from tests.local_kafka import free_port, until
from tests.stream import small_house as house
from tests.stream.small_house import event, opening, tick, trade

LEDGER = Path(__file__).parent.parent / "agents" / "fund_ledger" / "events.jsonl"


@pytest.fixture
def scenarios(tmp_path):
    return house.write_scenarios(tmp_path / "set.csv")


def test_the_funds_four_months(marginwatch, scenarios):
    """The figures are those worked out in the ledger's README."""
    done = marginwatch("replay", LEDGER, "--scenarios", scenarios)
    results = [orjson.loads(line) for line in done.stdout.splitlines()]
    counts = Counter(one["type"] for one in results)
    assert (counts["margin_call"], counts["rejected"]) == (10, 0)
    calls = [one["amount"] for one in house.of_type(results, "margin_call")]
    assert calls[:5] == [150_000_000.01, 50e6, 349_999_999.99, 100e6, 500e6]
    assert [one["amount"] for one in house.of_type(results, "fund_increase")] == [
        2125e6,
        1e9,
        250e6,
    ]
    bases = [one["base_amount"] for one in house.of_type(results, "fund_resized")]
    assert bases == [6_200_000_000.01, 6.4e9, 6.9e9, 6.9e9]


def test_the_same_input_gives_the_same_bytes(marginwatch, scenarios):
    events = [event("fund", base_amount=1e5, prudential_margin=1e4), b"{oops"]
    for n in range(20):
        events += [*opening(f"a{n}", f"m{n % 12}"), trade(n, n, f"a{n}", quantity=1e6)]
        events += [trade(n, "x", f"a{n}", "BOLT"), tick(n + 0.5, "ACME", 100 - n)]
    events.append(event("day_close", 7 * 3600, date="2024-03-14"))
    command = ("replay", "-", "--scenarios", scenarios, "--window", 0)
    first, second = (
        marginwatch(*command, stdin=house.as_lines(events), env={"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first.stdout == second.stdout
    assert '"margin_call"' in first.stdout and '"source":"stdin:2"' in first.stdout
    assert "1 rejected" in first.stderr


def test_a_missing_file(marginwatch, scenarios):
    assert (
        "no.jsonl" in marginwatch("replay", "no.jsonl", "--scenarios", scenarios, status=2).stderr
    )


async def test_serving_from_an_open_pipe_until_sigterm(scenarios):
    port = free_port()
    command = ["replay", "-", "--scenarios", str(scenarios), "--serve", "--port", str(port)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "marginwatch", *command], **pipes) as process:
        try:
            process.stdin.write(house.as_lines([*opening(), trade(1, 1)]).encode())
            process.stdin.flush()
            assert orjson.loads(process.stdout.readline())["account"] == "a"
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"marginwatch_" in opener.open(f"http://127.0.0.1:{port}/metrics").read()
            process.send_signal(signal.SIGTERM)
            await until(lambda: process.poll() is not None, "a clean stop", 30)
            assert process.returncode == 0, process.stderr.read()
        finally:
            process.kill()
