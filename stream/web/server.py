"""The web server of `run` and `replay --serve`."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ...schemas.errors import Unusable
from ..house import House
from .metrics import registry_of


def _verdict(reasons: list[str]) -> web.Response:
    return web.json_response(
        {"ok": not reasons, "reasons": reasons}, status=503 if reasons else 200
    )


@asynccontextmanager
async def serving(house: House) -> AsyncIterator[str]:
    """Serves while the block runs, and gives its URL. Enter it before the first event."""
    registry = registry_of(house)

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_LATEST}
        return web.Response(body=generate_latest(registry), headers=headers)

    async def health(_: web.Request) -> web.Response:
        return _verdict(house.why_unhealthy())

    async def readiness(_: web.Request) -> web.Response:
        return _verdict(house.why_unready())

    app = web.Application()
    app.add_routes(
        [web.get("/metrics", metrics), web.get("/healthz", health), web.get("/readyz", readiness)]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        host, port = house.config.http.host, house.config.http.port
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise Unusable(
                f"cannot listen on {host}:{port} ({error.strerror}): choose another with --port"
            ) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
