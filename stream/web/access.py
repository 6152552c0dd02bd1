"""Who may ask: whoever has the token or, where there is none, programs on this machine."""

import hmac
import re
from collections.abc import Collection
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ...schemas.config.http import HttpSettings
from ...schemas.errors import Unusable
from ..secret import read_secret
from .answers import refusal

TOKEN_VARIABLE = "MARGINWATCH_TOKEN"
_TOKEN = re.compile(r"[!-~]{16,1024}")


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def token_of(settings: HttpSettings) -> str | None:
    """Raises `Unusable` if the address needs one and there is none."""
    token = read_secret(TOKEN_VARIABLE, settings.token_file, "http.token_file")
    if token is None and not is_loopback(settings.host):
        raise Unusable(
            f"serving on {settings.host}, beyond 127.0.0.1, needs a token: set {TOKEN_VARIABLE} "
            "or http.token_file (`openssl rand -hex 24` makes one)"
        )
    if token is not None and not _TOKEN.fullmatch(token):
        raise Unusable("the token must be 16 to 1,024 ASCII characters, with no spaces")
    return token


def access_check(token: str | None, open_paths: Collection[str]) -> Middleware:
    """`open_paths` hold no figures, and need no token."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in open_paths:
            if token and not _bears(request, token):
                return refusal(401, "send the token, as `Authorization: Bearer TOKEN`")
            if not token and not _is_local(request):
                return refusal(403, "with no token set, only 127.0.0.1 and localhost are served")
        return await handler(request)

    return check


def _bears(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    same = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    return same and scheme.lower() == "bearer"


def _is_local(request: web.Request) -> bool:
    """Another site's page can reach loopback through its visitor's browser, but these show it."""
    host = request.headers.get("Host", "localhost")
    own = f"http://{host}"
    return is_loopback(re.sub(r":\d+$", "", host)) and request.headers.get("Origin", own) == own
