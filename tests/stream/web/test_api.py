import csv
import io
from dataclasses import replace
from urllib.parse import quote

import pytest

from marginwatch.stream.runner import Runner
from marginwatch.stream.service import NotOwner
from marginwatch.stream.web.export import as_text
from tests.house import fat_tailed
from tests.local_kafka import free_port
from tests.stream.small_house import event, opening, tick, trade
from tests.stream.web.served import MARKUP, called, served, short_of_cash

PUT, CALL = "SPXW240419P04800000", "ACME240621C00110000"
PARTS = (
    "expected_shortfall",
    "stress_addon",
    "liquidation_cost",
    "risk_charge",
    "net_asset_value",
    "requirement",
    "excess",
)


@pytest.mark.parametrize("name", ["a", MARKUP, "desk/7 {east}?#%41", "Zoë 株"])
async def test_an_account_is_found_whatever_its_name(name):
    async with served(*short_of_cash(name, 1000)) as server:
        margin = await server.ask(f"/api/accounts/{quote(name, safe='')}")
        assert (margin["type"], margin["account"]) == ("margin_update", name)
        assert margin["requirement"] == pytest.approx(10_000, abs=0.02)
        explained = await server.ask(f"/api/explain?account={quote(name, safe='')}")
        assert explained["margin"] == margin
        assert sum(explained["pnl_counts"]) == 100
        assert await server.ask("/api/accounts") == [margin]


@pytest.mark.parametrize("kind", ["firm", "customer"])
async def test_a_what_if_gives_what_the_real_trades_then_give(kind):
    book = [
        *opening(),
        event("account", 0.5, account="a", member="m", kind=kind),
        event("price", symbol=PUT, iv=0.18),
        event("price", symbol=CALL, iv=0.35),
        event("collateral", account="a", cash=2e6),
        trade(1, "held", symbol=PUT, quantity=-200, price=35.0),
    ]
    trades = [
        {"symbol": "SPXW  240419P04800000", "quantity": 50, "price": 36.0},
        {"symbol": PUT, "quantity": 20, "price": 36.0, "position_effect": "close"},
        {"symbol": CALL, "quantity": -3000, "price": 3.5},
        {"symbol": "BOLT", "quantity": 90_000, "price": 40.1},
    ]
    async with served(*book, scenarios=fat_tailed("SPX", "ACME", "BOLT")) as server:
        before, reported = await server.ask("/api/accounts/a"), len(server.results)
        answer = await server.ask("/api/what-if", {"account": "a", "trades": trades})
        await server.send()
        assert answer["before"] == before == await server.ask("/api/accounts/a")
        assert len(server.results) == reported

        await server.send(
            *(event("trade", 1, trade_id=str(n), account="a", **t) for n, t in enumerate(trades))
        )
        real = await server.ask("/api/accounts/a")
        assert abs(real["requirement"] - before["requirement"]) > 100_000
        for part in PARTS:
            assert answer["after"][part] == pytest.approx(real[part], abs=0.02), part
        draw = (await server.ask("/api/fund"))["draws"]["m"]
        assert draw != answer["draw_before"]["amount"]
        assert answer["draw_after"]["amount"] == pytest.approx(draw, abs=0.02)


async def test_a_market_move_gives_what_the_real_tick_then_gives():
    async with served(*short_of_cash("a", 1000)) as server:
        question = {"account": "a", "moves": [{"symbol": "ACME", "price": -0.05}]}
        after = (await server.ask("/api/what-if", question))["after"]
        assert after["requirement"] == pytest.approx(9500 + 5000, abs=0.02)
        await server.send(tick(1, "ACME", 95.0))
        assert (await server.ask("/api/accounts/a"))["requirement"] == after["requirement"]


def proposing(**terms):
    return {"account": "a", "trades": [{"symbol": "ACME", "quantity": 1} | terms]}


async def test_bad_questions_are_refused_with_their_cause():
    async with served(*short_of_cash("a", 1000)) as server:
        for body, status, cause in [
            (b"", 400, "not valid JSON"),
            (b"\xff", 400, "not valid JSON"),
            (b"[]", 400, "object"),
            (b'{"account": "a", "trades": [{"symbol": "ACME", "quantity": NaN}]}', 400, "JSON"),
            (b" " * (3 << 20), 413, "size"),
            ({"account": "a", "trade": []}, 400, "`trades` or `moves`"),
            ({"account": "a", "moves": [{"symbol": "ACME", "prise": 1}]}, 400, "`price`"),
            ({"account": "a", "moves": [{"symbol": "NONE", "price": 1}]}, 400, "no price"),
            ({"account": "nobody", "trades": []}, 404, "unknown account"),
            (proposing(quantity=1e30), 400, "quantity"),
            (proposing(quantity=0), 400, "zero"),
            (proposing(symbol="SPXW240231P04800000"), 400, "does not exist"),
            (proposing(symbol="NONE"), 400, "cannot be priced"),
        ]:
            assert cause in (await server.ask("/api/what-if", body, status=status))["error"]
        assert "nobody" in (await server.ask("/api/accounts/nobody", status=404))["error"]
        assert "account" in (await server.ask("/api/explain", status=400))["error"]
        assert "error" in await server.ask("/api/what-if", status=405)
        assert "error" in await server.ask("/page/routes.py", status=404)


async def test_it_is_ready_once_it_has_events():
    async with served() as server:
        assert (await server.ask("/healthz"))["ok"]
        assert (await server.ask("/readyz", status=503))["reasons"]
        await server.send(*short_of_cash("a", 1))
        assert (await server.ask("/readyz"))["ok"]


class Outsider(Runner):
    owner = None

    async def _ask(self, account, question):
        raise NotOwner(account, self.owner)


class Shorthanded(Runner):
    def measurements(self):
        return replace(super().measurements(), unserved_partitions=2)


async def test_a_partition_with_no_worker_is_shown():
    async with served(*short_of_cash("a", 1), kind=Shorthanded) as server:
        assert "2 partitions" in (await server.ask("/page/overview"))["stale"][0]
        assert (await server.metrics())["unserved_partitions",] == 2


async def test_a_question_is_passed_to_the_owner_once(monkeypatch):
    monkeypatch.setenv("MARGINWATCH_TOKEN", "made-up-for-this-test")
    bearer = {"headers": {"Authorization": "Bearer made-up-for-this-test"}}
    path = f"/api/accounts/{quote('a/b', safe='')}"
    async with served(*short_of_cash("a/b", 1000)) as owner, served(kind=Outsider) as other:
        other.service.owner = owner.url
        assert await other.ask(path, **bearer) == await owner.ask(path, **bearer)
        answer = await other.ask("/api/what-if", proposing() | {"account": "a/b"}, **bearer)
        assert answer["after"]["requirement"] == pytest.approx(10_010, abs=0.02)
        await other.ask("/api/accounts/nobody", status=404, **bearer)
        for url in (None, other.url, f"http://127.0.0.1:{free_port()}"):
            other.service.owner = url
            await other.ask(path, status=503, **bearer)


async def test_the_overview_sends_only_what_changed_and_each_call_once():
    async with served(*short_of_cash("a", 1), *short_of_cash("b", 2), *called()) as server:
        first = await server.ask("/page/overview")
        assert first["whole"] and len(first["accounts"]) == 2
        assert (first["draws"][0]["group"], first["draws"][0]["net"]) == ("outside", 6e9)
        await server.send(trade(2, "more", "b"))
        for repeat in list(server.results):
            if hasattr(repeat, "call_id"):
                server.service.results.send(repeat)
        second = await server.ask(f"/page/overview?since={first['cursor']}")
        assert [row["account"] for row in second["accounts"]] == ["b"]
        assert second["news"] == first["news"] and "$400,000,000" in first["news"][0]["text"]
        assert (await server.ask("/page/overview?since=before-1"))["whole"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1", "'  =1"),
        ("＝1", "'＝1"),
        ("a;=1", "a;'=1"),
        ("alder-firm = 1", "alder-firm = 1"),
    ],
)
def test_a_name_cannot_become_a_formula(name, cell):
    assert as_text(name) == cell


async def test_the_export_keeps_names_as_text_and_figures_as_numbers():
    async with served(*short_of_cash('=A1&",x"', 1000, "@m", cash=4000)) as server:
        text = await server.ask("/api/accounts.csv")
    (row,) = csv.DictReader(io.StringIO(text.removeprefix("\ufeff")))
    assert (row["account"], row["member"], row["group"]) == ('\'=A1&",x"', "'@m", "'@m")
    assert (row["requirement"], row["excess"]) == ("10000.00", "-6000.00")
