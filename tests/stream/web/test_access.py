import socket

import pytest
from aiohttp import web

from marginwatch.schemas.config.http import HttpSettings
from marginwatch.schemas.errors import Unusable
from marginwatch.stream.web.access import token_of
from marginwatch.stream.web.server import url_of
from tests.stream.web.served import served, short_of_cash

TOKEN = "made-up-for-this-test"
GUARDED = {
    "/metrics": None,
    "/api/accounts": None,
    "/api/accounts.csv": None,
    "/api/accounts/a": None,
    "/api/explain?account=a": None,
    "/api/fund": None,
    "/api/what-if": {"account": "a", "trades": []},
    "/page/overview": None,
    "/page/traces": None,
}


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "::", "192.0.2.1", "desk.invalid", "127.0.0.1.invalid"]
)
async def test_it_will_not_start_beyond_loopback_without_a_token(host, monkeypatch):
    # With this in place nothing is bound, even if the rule should break.
    monkeypatch.setattr(web, "TCPSite", lambda *_: pytest.fail("it went on to listen"))
    with pytest.raises(Unusable, match="needs a token: set MARGINWATCH_TOKEN"):
        async with served(host=host):
            pass
    monkeypatch.setenv("MARGINWATCH_TOKEN", TOKEN)
    assert token_of(HttpSettings(host=host)) == TOKEN


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "cannot be read"), ("\n", "empty"), ("short", "16 to")]
)
def test_a_bad_token_file_is_refused(content, cause, tmp_path):
    if content is not None:
        (tmp_path / "token").write_text(content)
    with pytest.raises(Unusable, match=cause):
        token_of(HttpSettings(token_file=str(tmp_path / "token")))


async def test_with_a_token_every_figure_needs_it(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    async with served(*short_of_cash("a", 1), token_file=str(tmp_path / "token")) as server:
        for path, body in GUARDED.items():
            await server.ask(path, body, status=401)
            for wrong in (f"Bearer {TOKEN}x", "Bearer ", f"Basic {TOKEN}", "Bearer é"):
                await server.ask(path, body, status=401, headers={"Authorization": wrong})
            await server.ask(path, body, headers={"Authorization": f"Bearer {TOKEN}"})
        for path in ("/", "/page/page.js", "/healthz", "/readyz"):
            await server.ask(path)


async def test_without_one_another_sites_page_is_refused():
    async with served(*short_of_cash("a", 1)) as server:
        for path, body in GUARDED.items():
            await server.ask(path, body, status=403, headers={"Host": "site.invalid:6066"})
            await server.ask(path, body, status=403, headers={"Origin": "http://site.invalid"})
            await server.ask(path, body, headers={"Origin": server.url})
        for host in ("localhost:8000", "[::1]:6066", "127.0.0.1"):
            await server.ask("/api/fund", headers={"Host": host})


async def test_a_port_in_use_is_named():
    async with served() as first:
        port = int(first.url.rpartition(":")[2])
        with pytest.raises(Unusable, match=f"{port} .*--port"):
            async with served(port=port):
                pass


def test_the_address_given_out_can_be_called():
    assert url_of("0.0.0.0", 1) == f"http://{socket.gethostname()}:1"
    assert url_of("::1", 1) == "http://[::1]:1"
