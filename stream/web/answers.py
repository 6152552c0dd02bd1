"""Answers in JSON."""

import msgspec
from aiohttp import web


def answer(body: object, status: int = 200) -> web.Response:
    encoded = msgspec.json.encode(body)
    return web.Response(body=encoded, status=status, content_type="application/json")


def refusal(status: int, reason: object) -> web.Response:
    response = answer({"error": str(reason).encode(errors="replace").decode()}, status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if status == 503:
        response.headers["Retry-After"] = "1"
    return response
