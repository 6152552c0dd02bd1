"""Questions about one account. Any worker takes them, and passes them on to the owner."""

import asyncio
from collections.abc import Awaitable, Callable

import aiohttp
import msgspec
import orjson
from aiohttp import web
from yarl import URL

from ...schemas.errors import Unusable
from ...schemas.inquiries import WhatIf
from ..service import MonitorService, NotOwner
from .answers import answer, refusal

_PASSED_ON = "Marginwatch-Passed-On"
_PEER_TIMEOUT = aiohttp.ClientTimeout(total=60, sock_connect=2)


class Questions:
    def __init__(
        self, service: MonitorService, peers: aiohttp.ClientSession, token: str | None
    ) -> None:
        self._service, self._peers = service, peers
        self._headers = {_PASSED_ON: "1"} | ({"Authorization": f"Bearer {token}"} if token else {})
        # One at a time, so that a crowd of questions cannot queue ahead of the events.
        self._lock = asyncio.Lock()

    async def margin(self, request: web.Request) -> web.Response:
        account = request.match_info["account"]
        return await self._ask(request, account, lambda: self._service.margin(account))

    async def explain(self, request: web.Request) -> web.Response:
        if not (account := request.query.get("account")):
            return refusal(400, "name the account, as in /api/explain?account=NAME")
        return await self._ask(request, account, lambda: self._service.explain(account))

    async def what_if(self, request: web.Request) -> web.Response:
        try:
            question = _what_if_from(await request.read())
        except Unusable as error:
            return refusal(400, error)
        return await self._ask(request, question.account, lambda: self._service.what_if(question))

    async def _ask(
        self, request: web.Request, account: str, ask: Callable[[], Awaitable[object]]
    ) -> web.Response:
        try:
            async with self._lock:
                try:
                    return answer(await ask())
                except Unusable as error:
                    return refusal(400 if await self._knows(account) else 404, error)
        except NotOwner as not_owner:
            # Never a second hop: while partitions move, two workers may point at each other.
            if not_owner.url is None or _PASSED_ON in request.headers:
                return refusal(503, f"account {account!r} has no ready worker yet")
            return await self._pass_on(request, not_owner.url)

    async def _knows(self, account: str) -> bool:
        try:
            await self._service.margin(account)
        except Unusable:
            return False
        return True

    async def _pass_on(self, request: web.Request, owner: str) -> web.Response:
        try:
            async with self._peers.request(
                request.method,
                URL(owner.rstrip("/") + request.rel_url.raw_path_qs, encoded=True),
                data=await request.read() or None,
                headers=self._headers,
                timeout=_PEER_TIMEOUT,
                allow_redirects=False,
            ) as reply:
                status, body = reply.status, await reply.read()
        except (aiohttp.ClientError, TimeoutError, ValueError):
            return refusal(503, f"the account's worker, at {owner}, does not answer")
        if status in (401, 403) or reply.content_type != "application/json":
            return refusal(502, f"{owner} answered {status}: is it a worker with the same token?")
        return web.Response(body=body, status=status, content_type="application/json")


def _what_if_from(body: bytes) -> WhatIf:
    try:
        fields = orjson.loads(body)
        question = msgspec.convert(fields, WhatIf)
    except orjson.JSONDecodeError as error:
        raise Unusable(f"not valid JSON: {error}") from None
    except msgspec.ValidationError as error:
        raise Unusable(str(error)) from None
    # Unknown fields are ignored, so a misspelt one would be answered with "no change".
    if not fields.keys() & {"trades", "moves"}:
        raise Unusable("a what-if needs `trades` or `moves`")
    if any(not move.keys() & {"price", "volatility"} for move in fields.get("moves", ())):
        raise Unusable("a move needs `price` or `volatility`")
    return question
