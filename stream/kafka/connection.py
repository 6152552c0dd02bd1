"""Reaching the broker: its address, TLS and SASL, and what to say when it cannot be reached."""

import asyncio
import logging
import os
import re
import ssl
from pathlib import Path
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from ...schemas.config.stream import KafkaSettings
from ...schemas.errors import Unusable

PASSWORD_VARIABLE = "KAFKA_PASSWORD"
_ADDRESS = re.compile(r"(?:\w+://)?(\[[0-9a-fA-F:]+\]|[\w.-]+)(?::(\d{1,5}))?/?", re.ASCII)
_REFUSALS = (errors.AuthenticationFailedError, errors.SaslAuthenticationFailed)

# It logs every failed attempt. What matters is raised, and said once.
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


class Connection:
    def __init__(self, broker: str, settings: KafkaSettings) -> None:
        """`broker` is HOST:PORT, or several with commas. Raises `Unusable`."""
        self.settings = settings
        self._hosts = [_address(one) for one in re.split(r"[,;]", broker)]
        self.servers = [f"{host}:{port}" for host, port in self._hosts]
        self.tls = _tls(settings) if settings.security.endswith("SSL") else None
        self.password = _password(settings) if settings.security.startswith("SASL") else None

    def topic(self, name: str) -> str:
        return self.settings.prefix + name

    @property
    def options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        return {"bootstrap_servers": self.servers, "client_id": "marginwatch", **self._security}

    @property
    def _security(self) -> dict[str, Any]:
        return {
            "security_protocol": self.settings.security,
            "ssl_context": self.tls,
            "sasl_mechanism": self.settings.mechanism,
            "sasl_plain_username": self.settings.username,
            "sasl_plain_password": self.password,
        }

    async def reach(self) -> None:
        """Waits a little for a broker that is starting. Raises `Unusable`, with the cause."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self.settings.connect_seconds
        while True:
            causes = [await self._try(*host) for host in self._hosts]
            if None in causes:
                return
            if loop.time() >= deadline:
                raise Unusable(f"cannot reach Kafka at {', '.join(self.servers)}: {causes[0]}")
            await asyncio.sleep(0.25)

    async def _try(self, host: str, port: int) -> str | None:
        """Why it failed, if that may pass."""
        where, settings = f"Kafka at {host}:{port}", self.settings
        try:
            async with asyncio.timeout(5):
                link = await create_conn(host.strip("[]"), port, **self._security)
                try:
                    answer: Any = await link.send(MetadataRequest([]))
                finally:
                    link.close()
        except _REFUSALS:
            raise Unusable(
                f"{where} refused the SASL {settings.mechanism} authentication of "
                f"{settings.username!r}: wrong username or password"
            ) from None
        except (errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError):
            raise Unusable(f"{where} does not offer SASL {settings.mechanism}") from None
        except ssl.SSLCertVerificationError as error:
            raise Unusable(
                f"{where} has a certificate that is not trusted ({error.verify_message}): "
                "see stream.kafka.ca_file"
            ) from None
        except ConnectionRefusedError:
            return "connection refused. Is it running? `make kafka` starts one here"
        except TimeoutError:
            return "no answer"
        except (ssl.SSLError, ConnectionError, errors.KafkaError):
            return f"it hung up. Is stream.kafka.security, {settings.security}, right?"
        except OSError as error:
            return error.strerror or str(error)
        return None if answer.brokers else "it is still starting"


def _address(text: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(text.strip())
    if match is None or not 0 < int(match[2] or 9092) < 65536:
        # Not quoted: a URL may hold a password.
        raise Unusable("--broker must be HOST:PORT, or several with commas, with no password in it")
    return match[1], int(match[2] or 9092)


def _tls(settings: KafkaSettings) -> ssl.SSLContext:
    setting = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file or None)
        if settings.certificate_file:
            setting = "certificate_file or key_file"
            # With no password given, OpenSSL would ask for one on the terminal.
            password = os.environ.get("KAFKA_KEY_PASSWORD", "")
            context.load_cert_chain(settings.certificate_file, settings.key_file or None, password)
    except OSError as error:
        raise Unusable(f"stream.kafka.{setting} cannot be used: {error.strerror}") from None
    return context


def _password(settings: KafkaSettings) -> str:
    password = os.environ.get(PASSWORD_VARIABLE)
    if not password and settings.password_file:
        try:
            password = Path(settings.password_file).read_text().rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not text"
            raise Unusable(f"stream.kafka.password_file cannot be read: {cause}") from None
    if not (password and settings.username):
        raise Unusable(
            f"SASL needs stream.kafka.username, and a password in {PASSWORD_VARIABLE} "
            "or in stream.kafka.password_file"
        )
    return password
