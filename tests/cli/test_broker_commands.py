"""`run`, `publish` and `tail` with no broker. tests/stream/kafka/ gives them one."""

import socket

import pytest

from tests.stream import small_house as house


@pytest.fixture
def nobody():
    """An address that is ours, and where nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def test_a_broker_that_cannot_be_reached(marginwatch, tmp_path, nobody):
    scenarios = house.write_scenarios(tmp_path / "set.csv")
    env = {"MARGINWATCH_STREAM_KAFKA_CONNECT_SECONDS": "1"}
    done = marginwatch("run", "--scenarios", scenarios, "--broker", nobody, env=env, status=2)
    assert done.stderr.startswith(
        f"marginwatch: cannot reach Kafka at {nobody}: connection refused"
    )
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "env", "said"),
    [
        (["tail", "margins"], {}, "choose from reference, prices"),
        (["publish"], {}, "give files of events"),
        (["tail", "trades"], {"MARGINWATCH_STREAM_KAFKA_SECURITY": "SASL_SSL"}, "KAFKA_PASSWORD"),
    ],
)
def test_bad_usage(marginwatch, nobody, arguments, env, said):
    assert said in marginwatch(*arguments, "--broker", nobody, env=env, status=2).stderr


def test_a_password_in_the_address_is_refused_and_not_repeated(marginwatch, nobody):
    said = marginwatch("tail", "trades", "--broker", f"kafka://me:hush@{nobody}", status=2).stderr
    assert "HOST:PORT" in said and "hush" not in said
