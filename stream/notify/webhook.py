"""Posting to a webhook until it is accepted, signed as the Standard Webhooks format has it."""

import asyncio
import base64
import hmac
import logging
import random
import time

import aiohttp
from yarl import URL

from ...schemas.config.notify import NotifySettings
from ...schemas.errors import Unusable
from ..secret import read_secret

log = logging.getLogger(__name__)

SECRET_VARIABLE = "MARGINWATCH_WEBHOOK_SECRET"
_SHORTEST_KEY = 24  # bytes


class Webhook:
    def __init__(self, url: str, settings: NotifySettings) -> None:
        """Raises `Unusable`."""
        self.url = _address(url)
        self.where = str(self.url.origin())  # for the log: the rest of a URL may be a secret
        self._key, self._settings = _key(settings), settings

    async def deliver(self, session: aiohttp.ClientSession, call_id: str, body: bytes) -> None:
        """Returns only once the receiver has answered 2xx. No refusal makes it skip a call."""
        wait, longest = self._settings.first_retry_seconds, self._settings.longest_retry_seconds
        while failure := await self._post(session, call_id, body):
            wait = min(wait, longest)
            log.warning("%s: %s %s; trying again within %g s", call_id, self.where, failure, wait)
            await asyncio.sleep(wait * random.uniform(0.8, 1))
            wait *= 2
        log.info("%s: delivered to %s", call_id, self.where)

    async def _post(self, session: aiohttp.ClientSession, call_id: str, body: bytes) -> str | None:
        """Why it failed. Each attempt is signed afresh, since receivers refuse old signatures."""
        now, seconds = str(int(time.time())), self._settings.timeout_seconds
        signature = hmac.digest(self._key, f"{call_id}.{now}.".encode() + body, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": call_id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        try:
            # A redirect would turn the POST into a GET, and its 200 would pass for a delivery.
            async with (
                asyncio.timeout(seconds),
                session.post(self.url, data=body, headers=headers, allow_redirects=False) as reply,
            ):
                return None if 200 <= reply.status < 300 else f"answered {reply.status}"
        except TimeoutError:
            return f"did not answer in {seconds:g} s"
        except aiohttp.ClientError as error:
            return f"could not be reached ({type(error).__name__})"


def _address(text: str) -> URL:
    try:
        url = URL(text)
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise Unusable("the webhook's URL must be http://HOST/PATH or https://HOST/PATH")
    return url


def _key(settings: NotifySettings) -> bytes:
    secret = read_secret(SECRET_VARIABLE, settings.secret_file, "notify.secret_file") or ""
    try:
        key = base64.b64decode(secret.removeprefix("whsec_").rstrip("=") + "==")
    except ValueError:
        key = b""
    is_base64 = secret.rstrip("=").endswith(base64.b64encode(key).decode().rstrip("="))
    if len(key) < _SHORTEST_KEY or not is_base64:
        raise Unusable(
            f"the webhook needs a signing key of {_SHORTEST_KEY} bytes or more, in base64, in "
            f"{SECRET_VARIABLE} or notify.secret_file (`openssl rand -base64 32` makes one)"
        )
    return key
