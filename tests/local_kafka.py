"""Apache Kafka and real workers as child processes, all on 127.0.0.1."""

import asyncio
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import asynccontextmanager
from pathlib import Path

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition

from marginwatch.schemas.config.stream import KafkaSettings
from marginwatch.stream.kafka.connection import Connection

BROKER = Path(__file__).parent.parent / "deploy" / "kafka" / "broker.py"


def why_no_kafka():
    missing = [name for name in ("java", "mvn") if not shutil.which(name)]
    return missing and f"Apache Kafka needs Java 17 and Maven, and there is no {missing[0]}"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.05)
    return result


class LocalKafka:
    """With `secure`, it also takes SASL_SSL, from a user with a password made up for the run."""

    def __init__(self, folder, *, secure=False):
        self.folder, self.port = folder, free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._arguments = ["--port", self.port, "--data", folder / "kafka"]
        if secure:
            self._secure()

    def _secure(self):
        port, self.user, self.password = free_port(), "worker", secrets.token_hex(8)
        self.secure_address, self.ca_file = f"127.0.0.1:{port}", self.folder / "ca.pem"
        keys = self.folder / "broker.p12"
        keytool = Path(shutil.which("java")).resolve().with_name("keytool")
        store = ["-keystore", keys, "-storepass", self.password, "-alias", "broker"]
        name = ["-keyalg", "RSA", "-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1"]
        for command in (["-genkeypair", *name], ["-exportcert", "-rfc", "-file", self.ca_file]):
            subprocess.run([keytool, *command, *store], check=True, capture_output=True)
        listener, module = "listener.name.sasl_ssl", "org.apache.kafka.common.security"
        (self.folder / "secure.properties").write_text(
            f"ssl.keystore.location={keys}\nssl.keystore.password={self.password}\n"
            "ssl.keystore.type=PKCS12\nsasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512\n"
            f"{listener}.plain.sasl.jaas.config={module}.plain.PlainLoginModule required "
            f'user_{self.user}="{self.password}";\n'
            f"{listener}.scram-sha-512.sasl.jaas.config={module}.scram.ScramLoginModule required;\n"
        )
        self._arguments += [
            "--secure-port",
            port,
            "--properties",
            self.folder / "secure.properties",
        ]
        scram = f"SCRAM-SHA-512=[name={self.user},password={self.password}]"
        self._arguments += ["--add-scram", scram]

    async def start(self):
        with open(self.folder / "kafka.log", "ab") as log:
            command = [sys.executable, BROKER, *map(str, self._arguments)]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        reaching = asyncio.create_task(
            Connection(self.address, KafkaSettings(connect_seconds=600)).reach()
        )
        try:
            await until(lambda: reaching.done() or self._process.poll() is not None, "Kafka", 610)
            assert reaching.done(), (self.folder / "kafka.log").read_text()
            await reaching
        except BaseException:
            reaching.cancel()
            self.kill()
            raise

    def kill(self):
        self._process.kill()
        self._process.wait()


class WorkerProcess:
    def __init__(self, address, scenarios, folder, env):
        self.port = free_port()
        self.log = folder / f"worker-{self.port}.log"
        command = ["run", "--broker", address, "--scenarios", scenarios, "--port", self.port]
        with open(self.log, "wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "marginwatch", *map(str, command)],
                stderr=log,
                env=os.environ | env,
            )

    def get(self, path):
        """The status and the body; 0 while nothing listens."""
        assert self.process.poll() is None, self.log.read_text()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=10) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    async def ready(self):
        await until(lambda: self.get("/readyz")[0] == 200, f"the worker that writes {self.log}")

    async def stop(self):
        self.process.send_signal(signal.SIGTERM)
        await until(lambda: self.process.poll() is not None, "a clean stop", 30)
        assert self.process.returncode == 0, self.log.read_text()


class Deployment:
    """Workers and topics under a prefix of their own. Leaving the block kills the workers."""

    def __init__(self, address, scenarios, folder, **settings):
        self.address, self.scenarios, self.folder = address, scenarios, folder
        self.prefix = f"t{secrets.token_hex(3)}."
        settings = {"kafka_prefix": self.prefix, "kafka_partitions": 4} | settings
        self.env = {f"MARGINWATCH_STREAM_{k.upper()}": str(v) for k, v in settings.items()}
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.process.kill()
            worker.process.wait()

    def start(self):
        self.workers.append(WorkerProcess(self.address, self.scenarios, self.folder, self.env))
        return self.workers[-1]

    @asynccontextmanager
    async def subscriber(self, *topics):
        """A plain consumer. Its lists, by topic, fill with the values as they come."""
        heard = {topic: [] for topic in topics}
        async with AIOKafkaConsumer(bootstrap_servers=self.address) as consumer:
            consumer.assign([TopicPartition(self.prefix + topic, 0) for topic in topics])
            for partition in consumer.assignment():
                consumer.seek(partition, 0)

            async def listen():
                async for record in consumer:
                    heard[record.topic.removeprefix(self.prefix)].append(orjson.loads(record.value))

            listening = asyncio.create_task(listen())
            try:
                yield heard
                assert not listening.done(), listening.exception()
            finally:
                listening.cancel()
