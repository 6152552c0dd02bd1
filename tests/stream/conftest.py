import asyncio

import pytest

from tests.local_kafka import LocalKafka, why_no_kafka


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    if reason := why_no_kafka():
        pytest.skip(reason)
    broker = LocalKafka(tmp_path_factory.mktemp("kafka"), secure=True)
    asyncio.run(broker.start())
    yield broker
    broker.kill()
