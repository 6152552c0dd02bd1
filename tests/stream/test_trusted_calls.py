"""No call rests on one unconfirmed price, and a call whose cause is removed is put in doubt."""

import pytest

from tests.stream.small_house import event, of_type, opening, replayed, tick, trade

DAY = 86_400
OPENING_BELL = DAY - 1800  # 09:30 on the next day
# $10m of ACME, bought at 100. Its risk charge is about $550,000, so a price of 70 is a deficit.
BOOK = [*opening(), event("collateral", account="a", cash=1e6), trade(0, 1, quantity=100_000)]
FUND = event("fund", base_amount=1e6, prudential_margin=2e6)


def other(seconds):
    """Moves event time without a word on ACME."""
    return tick(seconds, "BOLT", 40)


def calls(results, reason="margin_deficit"):
    return [one for one in of_type(results, "margin_call") if one["reason"] == reason]


def notices(results, reason):
    return [one for one in of_type(results, "notice") if one["reason"] == reason]


def seconds_of(result):
    hours, minutes, seconds = map(float, result["ts"][11:-1].split(":"))
    return 3600 * (hours - 14) + 60 * minutes + seconds


async def test_one_bad_tick_moves_the_margin_but_brings_no_call_and_no_increase():
    results = await replayed([FUND, *BOOK, tick(60, "ACME", 70), tick(61, "ACME", 100), other(900)])
    assert min(one["excess"] for one in of_type(results, "margin_update")) < -2e6
    assert of_type(results, "margin_call") == of_type(results, "fund_increase") == []
    (rested,) = [one for one in of_type(results, "projected_draw") if one["unconfirmed"]]
    assert rested["unconfirmed"]["symbol"] == "ACME"


@pytest.mark.parametrize("second", [70, 70.5, 60])
async def test_a_second_tick_brings_the_call_at_once(second):
    results = await replayed(
        [FUND, *BOOK, tick(60, "ACME", 70), tick(61, "ACME", second), other(900)]
    )
    for reason in ("margin_deficit", "projected_draw"):
        assert [seconds_of(call) for call in calls(results, reason)] == [61]


@pytest.mark.parametrize(
    ("leverage", "fund_price", "called"), [(1, 75, 60), (-2, 155, 60), (1, 95, 65), (-2, 70, 65)]
)
async def test_a_like_move_in_a_related_price_confirms_a_jump(leverage, fund_price, called):
    listed = event("instrument", symbol="ETF", kind="etf", underlying="ACME", leverage=leverage)
    before = [tick(50, "ETF", 100), tick(50, "ACME", 100)]
    after = [tick(59, "ETF", fund_price), tick(59.5, "ETF", fund_price), tick(60, "ACME", 70)]
    results = await replayed([listed, *BOOK, *before, *after, other(900)])
    assert [seconds_of(call) for call in calls(results)] == [called]


async def test_a_price_that_nothing_contradicts_is_believed_after_five_seconds_or_at_the_end():
    later = await replayed([*BOOK, tick(60, "ACME", 70), other(900)])
    assert [seconds_of(call) for call in calls(later)] == [65]
    assert [seconds_of(call) for call in calls(await replayed([*BOOK, tick(60, "ACME", 70)]))] == [
        60
    ]


async def test_on_a_symbol_that_ticks_once_a_minute_the_call_waits_for_the_next_tick():
    minutes = [tick(60 * minute, "ACME", 100) for minute in range(1, 10)]
    bad = [tick(600, "ACME", 70), other(630), tick(660, "ACME", 100), other(2000)]
    assert calls(await replayed([*BOOK, *minutes, *bad])) == []


async def test_a_jump_in_a_small_position_does_not_hold_up_a_call():
    small = trade(1, 2, symbol="BOLT", quantity=10, price=40)
    events = [small, tick(60, "ACME", 70), tick(61, "ACME", 70), tick(61, "BOLT", 30), other(900)]
    assert [seconds_of(call) for call in calls(await replayed([*BOOK, *events]))] == [61]


async def test_a_run_of_jumps_cannot_hold_up_a_call_for_ever():
    """Each tick swings back half way, so none confirms the one before."""
    prices = (tick(60 + 2 * n, "ACME", (60, 70, 65, 75)[n % 4]) for n in range(300))
    first = calls(await replayed([*BOOK, *prices]))[0]
    assert seconds_of(first) <= 60 + 300


HALVED = [tick(OPENING_BELL, "ACME", 50.4), tick(OPENING_BELL + 1, "ACME", 50.5)]


async def test_an_opening_that_looks_like_a_split_brings_no_call_until_the_split_arrives():
    split = event("split", OPENING_BELL - 3600, symbol="ACME", ratio=2)
    results = await replayed([*BOOK, *HALVED, other(DAY - 900), split, other(DAY + 3600)])
    assert calls(results) == []
    (notice,) = notices(results, "suspected_split")
    assert (notice["account"], notice["committee"]) == ("a", True) and "ACME" in notice["message"]
    assert of_type(results, "margin_update")[-1]["net_asset_value"] == 100_000
    assert calls(await replayed([*BOOK, *HALVED])) == []  # nor does the input's end settle it


async def test_with_no_split_after_half_an_hour_the_fall_is_real():
    (call,) = calls(await replayed([*BOOK, *HALVED, other(DAY + 3600)]))
    assert call["ts"] == "2024-03-15T14:00:00Z"


@pytest.mark.parametrize(("start", "price"), [(OPENING_BELL, 58), (600, 50.4)])
async def test_another_ratio_or_a_fall_within_the_day_is_no_split(start, price):
    results = await replayed([*BOOK, tick(start, "ACME", price), tick(start + 1, "ACME", price)])
    assert len(calls(results)) == 1 and notices(results, "suspected_split") == []


FAT_FINGER = [FUND, *BOOK[:-1], trade(1, 1, quantity=1_000_000), other(2)]
CORRECTIONS = {
    "trade_cancel": (FAT_FINGER, [event("trade_cancel", 120, trade_id="1", account="a")]),
    "split": (
        [FUND, *BOOK, *HALVED, other(DAY + 60)],
        [event("split", OPENING_BELL - 3600, symbol="ACME", ratio=2)],
    ),
    "price": ([FUND, *BOOK, tick(60, "ACME", 70), other(70)], [tick(120, "ACME", 100)]),
    "trade": ([*FAT_FINGER, other(200)], [trade(1.5, 2, quantity=-1_000_000)]),
}


@pytest.mark.parametrize("cause", CORRECTIONS)
async def test_a_correction_puts_the_calls_and_the_increase_in_doubt(cause):
    before, correction = CORRECTIONS[cause]
    first = await replayed(before)
    made = [one["call_id"] for one in first if one["type"] in ("margin_call", "fund_increase")]
    assert calls(first) and calls(first, "projected_draw")
    # The runner reports when event time moves on, so the correction comes after the calls.
    results = await replayed([*before, {**before[-1], "ts": _later(before[-1])}, *correction])
    doubts = notices(results, "call_in_doubt")
    assert sorted(one["about"] for one in doubts) == sorted(made)
    assert all(f"`{cause}`" in one["message"] and one["committee"] for one in doubts)


def _later(one):
    return one["ts"].replace("+", ".500000+")


async def test_a_market_that_recovers_leaves_a_call_standing():
    prices = [tick(60 + n, "ACME", price) for n, price in enumerate((70, 70, 85, 85, 100, 100))]
    results = await replayed([FUND, *BOOK, *prices])
    assert calls(results) and notices(results, "call_in_doubt") == []


async def test_cancelling_a_small_trade_leaves_a_call_standing():
    cancel = event("trade_cancel", 120, trade_id="2", account="a")
    results = await replayed([*FAT_FINGER, trade(3, 2, quantity=100), other(60), cancel])
    assert calls(results) and notices(results, "call_in_doubt") == []


async def test_a_requirement_that_falls_for_want_of_prices_brings_a_notice():
    renamed = event(
        "positions", 60, account="a", positions=[{"symbol": "ACME.N", "quantity": -1e5}]
    )
    short = event("positions", 1, account="a", positions=[{"symbol": "ACME", "quantity": -1e5}])
    (notice,) = notices(await replayed([*opening(), short, renamed]), "positions_unpriced")
    assert "ACME.N" in notice["message"] and notice["figures"]["requirement"] == 0
    assert notice["figures"]["requirement_before"] > 1e7
    # A trade in a symbol with no price takes nothing out of the requirement.
    events = [short, tick(60, "ACME", 90), trade(60, 1, symbol="NEW")]
    assert notices(await replayed([*opening(), *events]), "positions_unpriced") == []
