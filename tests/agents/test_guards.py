"""The feed guards, through the runner: bad prints are stopped, and ordinary use is not."""

import msgspec
import pytest

from marginwatch.agents.intake import IntakeAgent
from marginwatch.schemas.codec import validate
from marginwatch.schemas.config import Config
from marginwatch.schemas.rejected import Rejected
from tests.stream.small_house import OPEN, event, last_margins, of_type, opening, replayed, tick

DAY = 86_400
EVERY_EVENT = msgspec.convert({"stream": {"window_ms": 0}}, Config)


def holding(symbol, quantity=1):
    return [
        *opening(),
        event("positions", account="a", positions=[{"symbol": symbol, "quantity": quantity}]),
    ]


async def prices_used(events):
    """With one unit held, the account's value is the price."""
    results = await replayed(events, EVERY_EVENT)
    values = [one["net_asset_value"] for one in of_type(results, "margin_update")]
    return list(dict.fromkeys(values))[1:], [one["reason"] for one in of_type(results, "rejected")]


@pytest.mark.parametrize("gap", [0.5, 3600, 3 * DAY, 100 * DAY])
@pytest.mark.parametrize("price", [4500, 4000, 3000, 6500])
async def test_a_lone_large_move_is_used(price, gap):
    assert await prices_used([*holding("SPX"), tick(gap, "SPX", price)]) == ([price], [])


@pytest.mark.parametrize("gap", [0.5, 3600, 3 * DAY])
@pytest.mark.parametrize(
    ("symbol", "wild", "back"),
    [("SPX", 50_000, 5001), ("SPX", 500, 5001), ("SPX", 2000, 5001), ("ACME", 1000, 101)],
)
async def test_one_wild_print_is_rejected_and_never_used(symbol, wild, back, gap):
    ticks = [tick(gap, symbol, wild), tick(2 * gap, symbol, back)]
    used, reasons = await prices_used(holding(symbol) + ticks)
    assert used == [back]
    assert len(reasons) == 1 and f"{symbol} at {wild}" in reasons[0]


async def test_a_wild_print_makes_no_call_and_a_real_crash_does():
    book = [event("fund", base_amount=1e6, prudential_margin=1e5), *holding("ACME", 100_000)]
    book[-1]["positions"].append({"symbol": "BOLT", "quantity": -200_000})
    misprint = await replayed([*book, tick(1, "ACME", 10), tick(2, "ACME", 100)])
    assert of_type(misprint, "margin_call") == []
    crash = await replayed([*book, tick(1, "ACME", 10), tick(2, "ACME", 11)])
    assert of_type(crash, "margin_call") and not of_type(crash, "rejected")


async def test_a_wild_last_tick_is_reported_and_its_resend_confirms_nothing():
    used, reasons = await prices_used([*holding("SPX"), *[tick(1, "SPX", 500)] * 2])
    assert used == [] and len(reasons) == 1 and "no second tick" in reasons[0]


async def test_a_crash_is_believed_even_after_its_first_tick_was_rejected():
    ticks = [tick(1, "SPX", 2000), tick(60, "ACME", 99), tick(120, "SPX", 2050)]
    used, reasons = await prices_used(holding("SPX") + ticks)
    assert used == [2050] and len(reasons) == 1


async def test_two_different_misprints_do_not_confirm_each_other():
    ticks = [tick(1, "SPX", 500), tick(2, "SPX", 50_000), tick(3, "SPX", 4990)]
    used, reasons = await prices_used(holding("SPX") + ticks)
    assert used == [4990] and len(reasons) == 2


BUSY = [*holding("SPX"), *(tick(second, "SPX", 5000) for second in range(1, 30))]


async def test_on_a_busy_feed_a_smaller_misprint_is_caught_too():
    used, reasons = await prices_used([*BUSY, tick(30, "SPX", 4000), tick(31, "SPX", 5001)])
    assert used == [5001] and len(reasons) == 1


@pytest.mark.parametrize(
    "after", [[], [tick(33, "ACME", 99)], [event("day_close", 31, date="2024-03-14")]]
)
async def test_on_a_busy_feed_such_a_move_stands_unless_contradicted(after):
    assert await prices_used([*BUSY, tick(30, "SPX", 4000), *after]) == ([4000], [])


@pytest.mark.parametrize("announced_first", [True, False])
async def test_a_split_is_no_wild_tick(announced_first):
    news = [event("split", DAY - 60, symbol="ACME", ratio=10), tick(DAY, "ACME", 10.5)]
    results = await replayed(holding("ACME") + (news if announced_first else news[::-1]))
    assert last_margins(results)["a"]["net_asset_value"] == 105
    assert not of_type(results, "rejected")


async def test_a_future_may_go_negative_but_not_anywhere():
    listed = event("instrument", symbol="CLK4", kind="future", negative_prices=True)
    ticks = [tick(0, "CLK4", 18.27), tick(9, "CLK4", -37.63), tick(20, "CLK4", 0)]
    ticks += [tick(30, "CLK4", 10.01), tick(40, "CLK4", -1001), tick(50, "CLK4", 10)]
    _, reasons = await prices_used([listed, *ticks])
    assert len(reasons) == 1 and "CLK4 at -1001" in reasons[0]


async def test_the_vix_may_double_in_a_tick():
    assert await prices_used([tick(0, "VIX", 17.3), tick(60, "VIX", 50.3)]) == ([], [])


async def test_an_older_price_never_replaces_a_newer():
    ticks = [tick(10, "SPX", 5010), tick(5, "SPX", 4900), tick(6, "SPX", 49)]
    used, reasons = await prices_used(holding("SPX") + ticks)
    assert used == [5010] and len(reasons) == 1 and "late tick" in reasons[0]


async def test_a_price_that_stops_is_flagged():
    results = await replayed([*holding("SPX"), tick(4 * 3600, "ACME", 101)])
    assert last_margins(results)["a"]["stale"] == ["SPX"]


@pytest.mark.parametrize("year", [2026, 2099])
@pytest.mark.parametrize(
    "misdated",
    [
        tick(0, "SPX", 4000),
        event("trade", trade_id="1", account="a", symbol="SPX", quantity=1, price=1),
        event("day_close", date="2024-03-14"),
    ],
)
async def test_a_far_stamp_cannot_move_the_clock(misdated, year):
    misdated = misdated | {"ts": f"{year}-03-16T14:00:00Z"}
    results = await replayed([*holding("SPX"), misdated, tick(5, "SPX", 5005)])
    assert "in the future" in of_type(results, "rejected")[0]["reason"]
    assert max(one["ts"] for one in results) == "2024-03-14T14:00:05Z"
    assert last_margins(results)["a"]["net_asset_value"] == 5005


@pytest.mark.parametrize("kind", [tick(0, "SPX", 1), event("clock_tick"), opening()[0]])
async def test_2099_is_refused_even_first_and_again_and_again(kind):
    events = [kind | {"ts": "2099-01-01T00:00:00Z"}] * 5 + holding("SPX")
    results = await replayed(events)
    assert len(of_type(results, "rejected")) == 5
    assert last_margins(results)["a"]["ts"] == "2024-03-14T14:00:00Z"


async def test_a_long_gap_is_believed_after_a_clock_tick_or_a_run_of_events():
    later = [tick(400 * DAY + n, "SPX", 5100 + n) for n in range(4)]
    told = await prices_used([*holding("SPX"), event("clock_tick", 400 * DAY), later[0]])
    assert told == ([5100], [])
    used, reasons = await prices_used(holding("SPX") + later)
    assert used == [5103] and len(reasons) == 3


@pytest.mark.parametrize(
    ("seconds_live", "silence", "refused"), [(90, 1, True), (20, 1, False), (90, 600, False)]
)
async def test_only_a_live_feed_cannot_jump_a_day_ahead(seconds_live, silence, refused):
    elapsed = 0
    intake = IntakeAgent(Config(), now=lambda: OPEN.timestamp() + elapsed)
    for elapsed in range(seconds_live):
        await intake.handle("test", validate(tick(elapsed, "SPX", 5000)))
    elapsed += silence
    ((_, outcome),) = await intake.handle("test", validate(tick(DAY, "SPX", 5000)))
    assert isinstance(outcome, Rejected) == refused
    assert (intake.guards.clock < OPEN.timestamp() + DAY) == refused


async def test_reference_data_may_be_stamped_at_any_time():
    events = [event("fund", base_amount=1, prudential_margin=1), *holding("SPX", -1)]
    events[1]["ts"], events[2]["ts"] = "2024-06-01T00:00:00Z", "2026-01-01T00:00:00Z"
    results = await replayed(events)
    assert {one["ts"] for one in results} == {"2024-03-14T14:00:00Z"}
    assert not of_type(results, "rejected")
