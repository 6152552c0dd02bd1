"""Every path that is served."""

import time
from pathlib import Path

from aiohttp import ClientSession, web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CollectorRegistry, Histogram, generate_latest

from .access import access_check
from .answers import answer, refusal
from .export import margins_as_csv
from .latest_results import LatestResults
from .metrics.registry import SECONDS, registry_of
from .overview import overview
from .questions import Questions

_LARGEST_BODY = 2 << 20  # room for a what-if of 10,000 trades
_MOST_TRACES = 12
_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"  # which every Prometheus reads
_ASSETS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    # The page loads nothing from elsewhere, and the browser refuses it any markup made of strings.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(latest: LatestResults, peers: ClientSession, token: str | None) -> web.Application:
    service, registry = latest.service, registry_of(latest)
    questions = Questions(service, peers, token)

    async def health(_: web.Request) -> web.Response:
        return _probe_answer(service.why_unhealthy())

    async def readiness(_: web.Request) -> web.Response:
        return _probe_answer(service.why_unready())

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": _EXPOSITION})

    async def accounts(_: web.Request) -> web.Response:
        return answer([latest.margins[name] for name in sorted(latest.margins)])

    async def spreadsheet(_: web.Request) -> web.Response:
        return web.Response(
            body=margins_as_csv(latest.margins.values()),
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="margins.csv"'},
        )

    async def fund(_: web.Request) -> web.Response:
        status = service.fund_status()
        return answer(status) if status else refusal(503, "no worker has reported the fund yet")

    async def page_overview(request: web.Request) -> web.Response:
        return answer(overview(latest, request.query.get("since", "")))

    async def page_traces(request: web.Request) -> web.Response:
        groups = [name for name in request.query.getall("group", ()) if name in latest.traces]
        return answer(
            {
                "draws": [(name, latest.traces[name].points()) for name in groups[:_MOST_TRACES]],
                "call_line": latest.call_line.points(),
                "increase_line": latest.increase_line.points(),
            }
        )

    public = [*_assets(), web.get("/healthz", health), web.get("/readyz", readiness)]
    guarded = [
        web.get("/metrics", metrics),
        web.get("/api/accounts", accounts),
        web.get("/api/accounts.csv", spreadsheet),
        web.get("/api/accounts/{account:.+}", questions.margin),
        web.get("/api/explain", questions.explain),
        web.post("/api/what-if", questions.what_if),
        web.get("/api/fund", fund),
        web.get("/page/overview", page_overview),
        web.get("/page/traces", page_traces),
    ]
    middlewares = [
        access_check(token, {route.path for route in public}),
        _in_json,
        _timed(registry),
    ]
    app = web.Application(middlewares=middlewares, client_max_size=_LARGEST_BODY)
    app.add_routes([*public, *guarded])
    app.on_response_prepare.append(_add_headers)
    return app


def _probe_answer(reasons: list[str]) -> web.Response:
    return answer({"ok": not reasons, "reasons": reasons}, 503 if reasons else 200)


def _assets() -> list[web.RouteDef]:
    def route(name: str, body: bytes, kind: str) -> web.RouteDef:
        async def send(_: web.Request) -> web.Response:
            return web.Response(body=body, content_type=kind, charset="utf-8")

        return web.get("/" if name == "index.html" else f"/page/{name}", send)

    return [
        route(file.name, file.read_bytes(), kind)
        for file in (Path(__file__).parent / "static").iterdir()
        if (kind := _ASSETS.get(file.suffix[1:]))
    ]


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


@web.middleware
async def _in_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The framework's own refusals take the same form as ours."""
    try:
        return await handler(request)
    except web.HTTPClientError as error:
        response = refusal(error.status, error.text)
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response


def _timed(registry: CollectorRegistry) -> Middleware:
    seconds = Histogram(
        "marginwatch_request_duration_seconds",
        "Time taken to answer the API and the metrics.",
        ["route"],
        buckets=SECONDS,
        registry=registry,
    )

    @web.middleware
    async def timed(request: web.Request, handler: Handler) -> web.StreamResponse:
        began, resource = time.monotonic(), request.match_info.route.resource
        response = await handler(request)
        # By the route's pattern, never the path asked for, which has no bound.
        if resource and resource.canonical.startswith(("/api/", "/metrics")):
            seconds.labels(resource.canonical).observe(time.monotonic() - began)
        return response

    return timed
