import msgspec
import orjson
import pytest

from marginwatch.schemas.config import Config
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.inquiries import ProposedTrade, WhatIf
from marginwatch.stream.runner import Runner
from tests.stream.small_house import (
    as_bytes,
    event,
    last_margins,
    of_type,
    opening,
    replayed,
    scenario_set,
    tick,
    trade,
)

BOOK = [*opening(), trade(0, 1)]


@pytest.mark.parametrize(
    ("window", "values"), [(0, [0, 100, 200, 300, 400]), (100, [200, 300, 400]), (1000, [300, 400])]
)
async def test_one_report_for_each_window(window, values):
    ticks = [tick(at, "ACME", 101 + n) for n, at in enumerate([0.01, 0.099, 0.1, 3600])]
    config = msgspec.convert({"stream": {"window_ms": window}}, Config)
    updates = of_type(await replayed(BOOK + ticks, config), "margin_update")
    assert [one["net_asset_value"] for one in updates] == values


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"{oops", "not valid JSON"),
        (trade(1, 2, account="nobody"), "unknown account 'nobody'"),
        (as_bytes(tick(1, "ACME", 7)).replace(b"7}", b"NaN}"), "NaN"),
        (trade(1, 2, quantity=1e300), "quantity"),
        (tick(1, "ACME", -5), "cannot be worth -5"),
        (trade(1, 1, quantity=7), "already used"),
        (event("call_paid", 1, call_id="none", amount=1), "none"),
        (event("day_close", 2 * 86_400, date="2024-03-16"), "not a business day"),
    ],
)
async def test_a_bad_event_is_rejected_and_the_stream_goes_on(bad, reason):
    results = await replayed([*BOOK, bad, tick(2, "ACME", 102)])
    (rejected,) = of_type(results, "rejected")
    assert reason in rejected["reason"] and rejected["source"] == "line:7"
    if not isinstance(bad, bytes):
        assert orjson.loads(rejected["original"])["type"] == bad["type"]
    assert last_margins(results)["a"]["net_asset_value"] == 200


async def test_a_rejected_trade_counts_once_when_it_is_sent_again():
    early = trade(1, 1)
    results = await replayed([early, *opening(), early, early, tick(2, "ACME", 101)])
    assert last_margins(results)["a"]["net_asset_value"] == 100


async def test_the_market_moves_the_funds_clock_and_only_public_results_come_out():
    events = [event("fund", base_amount=1e5, prudential_margin=1e4), *opening()]
    events += [event("collateral", account="a", cash=1), trade(1, 1, quantity=1e6)]
    results = await replayed([*events, tick(2 * 3600, "SPX", 5001)])
    calls = of_type(results, "margin_call")
    assert {one["reason"] for one in calls} == {"projected_draw", "margin_deficit"}
    overdue = [one for one in of_type(results, "notice") if one["reason"] == "call_overdue"]
    assert {one["about"] for one in overdue} == {one["call_id"] for one in calls}
    assert not {"deficit", "group_close"} & {one["type"] for one in results}


async def test_a_close_is_recorded_at_once_though_a_group_has_emptied():
    events = [*BOOK, tick(1, "ACME", 101), event("member", 2, member="m", group="g", net_capital=1)]
    results = await replayed([*events, event("day_close", 7 * 3600, date="2024-03-14")])
    (record,) = [one["record"] for one in of_type(results, "notice") if one["record"]]
    assert record["missing_groups"] == [] and record["largest_groups"][0] == "g"


async def test_questions_and_a_new_scenario_set():
    runner, heard = Runner(Config(), scenario_set()), []
    runner.results.subscribe(heard.append)
    assert runner.why_unready()
    for one in BOOK:
        await runner.send(as_bytes(one))
    before = await runner.margin("a")
    doubled = WhatIf(account="a", trades=[ProposedTrade(symbol="ACME", quantity=100)])
    after = (await runner.what_if(doubled)).after
    assert after.expected_shortfall == pytest.approx(2 * before.expected_shortfall, abs=0.02)
    with pytest.raises(Unusable, match="unknown account"):
        await runner.explain("b")
    await runner.report()
    await runner.use_scenarios(scenario_set(1))
    await runner.finish()
    named = [one.scenario_set for one in heard if hasattr(one, "scenario_set")]
    assert named == [scenario_set(n).id for n in (0, 0, 1, 1)]
    assert runner.groups() == ["m"] and not runner.why_unready()
    assert runner.measurements().events == {"member": 1, "account": 1, "price": 3, "trade": 1}


async def test_a_split_under_a_second_date_is_questioned_and_applied_once():
    splits = [event("split", day * 86_400, symbol="ACME", ratio=2) for day in (0.5, 1.5)]
    results = await replayed([*BOOK, *splits, tick(86_400, "ACME", 51), tick(4e5, "ACME", 52)])
    (rejected,) = of_type(results, "rejected")
    assert "It is applied once" in rejected["reason"]
    assert last_margins(results)["a"]["net_asset_value"] == 400
