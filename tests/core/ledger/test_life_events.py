"""Closes, expiries, exercises, splits and cancels. None of them may show as a false loss."""

import pytest
from pytest import approx

from marginwatch.schemas.errors import Unusable
from tests.house import House, at, fat_tailed, osi


@pytest.fixture
def house():
    house = House(fat_tailed("SPX", "XYZ")).open()
    house.now = at(10, "15:00")
    house.send(
        "instrument",
        symbol="ES",
        kind="future",
        underlying="SPX",
        multiplier=50,
        expiry="2023-04-12",
        settlement="am",
    )
    for symbol, price in {"SPX": 4000, "XYZ": 100, "ES": 4000}.items():
        house.price(symbol, price)
    house.send("collateral", account="A", cash=1e6)
    return house


def test_premium_settles_at_the_close_and_leaves_the_excess_alone(house):
    house.price(put := osi("SPXW", 200, "P", 4000), 150)
    house.trade(put, -10, 150)
    house.price("SPX", 4000, ts=at(10, "17:00"))
    before = house.margin()
    house.close(10)
    after = house.margin()
    assert (before.unsettled, after.unsettled, after.settled) == (150_000, 0, 150_000)
    assert after.net_asset_value == approx(before.net_asset_value - 150_000, abs=0.011)
    assert after.excess == approx(before.excess, abs=0.011)
    house.send("collateral", at(11, "08:00"), account="A", cash=1.1e6)
    assert house.margin().collateral == 1.1e6


def test_a_debit_uses_up_credits_and_no_more(house):
    house.trade("ES", 1, 4000)
    house.price("ES", 4010, ts=at(10, "16:00"))
    house.close(10)
    assert house.margin().collateral == 1e6 + 500
    house.price("ES", 3900, ts=at(11, "16:00"))
    house.close(11)
    assert (house.margin().settled, house.margin().collateral) == (-5500, 1e6)


def test_variation_starts_afresh_each_day(house):
    house.trade("ES", 2, 3990)
    house.price("ES", 4020, ts=at(10, "16:10"))
    assert house.margin().net_asset_value == 3000
    house.close(10)
    assert (house.margin().net_asset_value, house.margin().settled) == (0, 3000)
    house.price("ES", 4000, ts=at(11, "10:00"))
    house.trade("ES", -2, 4005)
    assert house.margin().net_asset_value == 100 * (4005 - 4020)


def test_an_official_settlement_price_leads(house):
    house.trade("ES", 1, 4000)
    house.send("settlement", at(10, "16:30"), symbol="ES", date="2023-04-10", price=4004)
    house.close(10)
    assert (house.margin().settled, house.margin().net_asset_value) == (200, -200)


def test_a_midday_snapshot_keeps_the_days_variation(house):
    house.hold({"ES": 2})
    house.price("ES", 3950, ts=at(10, "15:30"))
    assert house.hold({"ES": 2}, ts=at(10, "15:31")).net_asset_value == -5000


def test_a_snapshot_ahead_of_the_futures_listing_settles_its_variation(house):
    house.hold({"NQ": 2})
    house.send("instrument", symbol="NQ", kind="future", multiplier=20)
    house.price("NQ", 100)
    house.price("NQ", 110, ts=at(10, "16:00"))
    assert house.margin().net_asset_value == 400
    house.close(10)
    assert house.margin().settled == 400


def test_a_future_expires_at_its_fixing(house):
    house.trade("ES", 1, 4000)
    house.price("ES", 4030, ts=at(12, "09:30"))
    house.price("ES", 3000, ts=at(12, "11:00"))
    assert (house.margin().net_asset_value, house.margin().risk_charge) == (1500, 0)
    house.close(12)
    assert (house.held(), house.margin().settled) == ({}, 1500)


@pytest.mark.parametrize(("root", "intrinsic"), [("SPX", 20), ("SPXW", 60)])
def test_an_index_option_is_fixed_at_the_open_or_the_close(house, root, intrinsic):
    house.price(put := osi(root, 1, "P", 4000), iv=0.2)
    house.hold({put: -1})
    for clock, price in {"09:29": 3999, "09:30": 3980, "15:59": 3940, "16:05": 3800}.items():
        house.price("SPX", price, ts=at(11, clock))
    margin = house.margin()
    assert (margin.net_asset_value, margin.risk_charge, margin.unpriced) == (
        -100 * intrinsic,
        0,
        [],
    )
    house.close(11)
    assert (house.held(), house.margin().settled) == ({}, -100 * intrinsic)


def test_a_stock_option_in_the_money_becomes_stock(house):
    call, worthless = osi("XYZ", 1, "C", 95), osi("XYZ", 1, "C", 110)
    house.price(call, iv=0.3)
    house.hold({call: -3, worthless: -5})
    house.price("XYZ", 101, ts=at(11, "16:00"))
    house.price("XYZ", 102, ts=at(11, "16:30"))
    before = house.margin()
    house.close(11)
    after = house.margin()
    assert house.held() == {"XYZ": -300}
    assert before.net_asset_value == after.net_asset_value == -300 * 7
    assert (before.greeks, before.excess) == (after.greeks, after.excess)
    house.close(12)
    assert (house.margin().settled, house.margin().excess) == (300 * 95, after.excess)


def test_an_option_on_a_future_becomes_the_future(house):
    house.send("option_class", root="EW", underlying="ES")
    house.price(call := osi("EW", 1, "C", 3950), iv=0.2)
    house.hold({call: 2})
    house.price("ES", 3990, ts=at(11, "16:00"))
    house.close(11)
    assert (house.held(), house.margin().settled) == ({"ES": 2}, 2 * 50 * 40)


@pytest.mark.parametrize("shows", ["the shares", "the series", "neither"])
@pytest.mark.parametrize("clock", ["16:10", "17:30"])
def test_a_snapshot_around_the_close_books_a_delivery_once(house, shows, clock):
    house.hold({(call := osi("XYZ", 0, "C", 90)): 10})
    house.price("XYZ", 100, ts=at(10, "16:00"))
    if clock > "17:00":
        house.close(10)
    if (shows, clock) == ("neither", "17:30"):
        shows = "the shares"  # after the close, having neither would be a sale
    positions = {"the shares": {"XYZ": 1000}, "the series": {call: 10}, "neither": {}}[shows]
    assert house.hold(positions, ts=at(10, clock)).net_asset_value == 10_000
    house.close(10)
    assert (house.held(), house.margin().net_asset_value) == ({"XYZ": 1000}, 10_000)


def test_a_settled_series_that_is_listed_again_is_not_paid_again(house):
    house.hold({(put := osi("SPXW", 0, "P", 4050)): -1})
    house.close(10)
    assert house.hold({put: -1}, ts=at(10, "18:00")).net_asset_value == 0
    house.close(11)
    assert house.margin().settled == 0


def test_a_series_booked_after_its_close_settles_at_the_next(house):
    house.close(10)
    house.trade(osi("SPXW", 0, "P", 4050), -1, 50, ts=at(10, "15:30"))
    house.close(11)
    assert (house.held(), house.margin().settled) == ({}, -5000)


def test_an_evening_snapshot_may_overtake_the_close(house):
    house.hold({"ES": 2})
    house.price("ES", 4010, ts=at(10, "16:00"))
    house.hold({"ES": 2}, ts=at(10, "17:30"))
    house.close(10)
    assert house.margin().settled == 1000


def test_the_clock_alone_does_not_end_an_expiring_series_risk(house):
    house.price(put := osi("SPXW", 0, "P", 3990), iv=0.2)
    before = house.hold({put: -10})
    house.open("B").trade("XYZ", 1, 100, "B", ts=at(11, "15:00"))  # misdated by a day
    # Nobody knows how far the price went, so it meets the whole two-day move.
    assert house.margin().expected_shortfall > 2 * before.expected_shortfall > 0
    house.price("SPX", 3980, ts=at(10, "15:10"))
    assert (house.margin().net_asset_value, house.margin().greeks.delta) == (-10_000, 3_980_000)


def test_tomorrow_cannot_be_closed_today(house):
    with pytest.raises(Unusable, match="before that day"):
        house.send("day_close", at(10, "17:00"), date="2023-04-11")


def test_a_binary_pays_its_multiplier(house):
    house.send("option_class", root="BSZ", underlying="SPX", payoff="binary")
    house.hold({osi("BSZ", 0, "C", 4000): 3, osi("BSZ", 0, "P", 4000): 5})
    house.close(10)
    assert house.margin().settled == 300


def test_a_series_that_expired_before_any_price_is_unpriced(house):
    assert house.hold({(old := osi("SPXW", -7, "P", 4100)): -1}).unpriced == [old]


def test_assignment_of_a_deep_put_changes_nothing(house):
    house.send("rates", zero_rates={"1y": 0.05})
    house.price(put := osi("XYZ", 30, "P", 150), iv=0.2)
    before = house.hold({put: -10})
    house.send(
        "exercise", at(10, "15:00:30"), exercise_id="1", account="A", symbol=put, quantity=-4
    )
    assert house.held() == {put: -6, "XYZ": 400}
    assert house.margin().net_asset_value == before.net_asset_value == -50_000
    assert house.margin().expected_shortfall == approx(before.expected_shortfall, rel=1e-5)


def test_a_cash_option_is_exercised_at_the_market(house):
    house.price("OEX", 2000)
    house.hold({(call := osi("OEX", 30, "C", 1900)): 1})
    house.send("exercise", at(10, "15:01"), exercise_id="1", account="A", symbol=call, quantity=1)
    assert (house.held(), house.margin().net_asset_value) == ({}, 10_000)


@pytest.mark.parametrize(
    ("root", "quantity", "cause"),
    [("XYZ", 3, "long 2 of"), ("XYZ", -1, "short 0 of"), ("SPXW", 1, "European")],
)
def test_an_impossible_exercise_is_refused(house, root, quantity, cause):
    house.hold({(call := osi(root, 30, "C", 90)): 2})
    with pytest.raises(Unusable, match=cause):
        house.send(
            "exercise",
            at(10, "15:01"),
            exercise_id="1",
            account="A",
            symbol=call,
            quantity=quantity,
        )
    assert house.held() == {call: 2}


@pytest.mark.parametrize(
    ("ratio", "root", "strike", "contracts"),
    [(4, "XYZ", 25, -40), (1.5, "XYZ1", 100, -10), (0.1, "XYZ1", 100, -10)],
)
def test_a_split_changes_no_value_and_no_risk(house, ratio, root, strike, contracts):
    house.send("dividends", symbol="XYZ", dividends=[{"ex_date": "2023-04-20", "amount": 1}])
    house.price(put := osi("XYZ", 30, "P", 100), 4.0)
    house.trade(put, -10, 4.2)
    house.trade("XYZ", 200, 99)
    house.send("stock_loan", loan_id="1", account="A", symbol="XYZ", quantity=100, cash=-10_000)
    house.send("collateral", account="A", cash=0, securities=[{"symbol": "XYZ", "quantity": 50}])
    house.price("XYZ", 100, ts=at(10, "15:10"))
    before = house.margin()
    for _ in range(2):  # the second is a resend
        house.send("split", at(10, "15:10:01"), symbol="XYZ", ratio=ratio)
    house.price("SPX", 4000)
    after = house.margin()
    assert house.held() == approx({osi(root, 30, "P", strike): contracts, "XYZ": 200 * ratio})
    for part in ("net_asset_value", "expected_shortfall", "collateral"):
        assert getattr(after, part) == approx(getattr(before, part), abs=0.011)


def test_events_from_before_a_split_are_restated_when_they_come_late(house):
    house.send("split", at(10, "15:10"), symbol="XYZ", ratio=2)
    house.trade("XYZ", 10, 50, ts=at(10, "15:11"))
    early = house.trade("XYZ", 100, 100, ts=at(10, "15:09"))
    house.price("XYZ", 102, ts=at(10, "15:09"))
    assert (house.held(), house.margin().net_asset_value) == ({"XYZ": 210}, 210)
    house.send("trade_cancel", trade_id=early, account="A")
    assert (house.held(), house.margin().net_asset_value) == ({"XYZ": 10}, 10)


def test_an_announced_split_waits_for_its_time(house):
    house.hold({"XYZ": 100})
    house.send("split", at(11, "09:00"), symbol="XYZ", ratio=2)
    assert house.held() == {"XYZ": 100}
    house.price("XYZ", 51, ts=at(11, "09:30"))
    assert house.margin().net_asset_value == 200 * 51


def test_an_adjusted_series_delivers_shares_and_cash(house):
    house.send(
        "option_class", root="XYZ2", underlying="XYZ", deliverable_shares=50, deliverable_cash=1200
    )
    house.hold({osi("XYZ2", 0, "C", 55): 1})
    house.close(10)
    # 50 shares and $1,200, for $5,500.
    assert (house.held(), house.margin().net_asset_value) == ({"XYZ": 50}, 5000 + 1200 - 5500)


def test_a_cancel_leaves_no_trace(house):
    before = house.hold({"XYZ": 100})
    house.send("trade_cancel", trade_id=house.trade("XYZ", 900, 120), account="A")
    assert house.margin().risk_charge == before.risk_charge
    assert house.margin().net_asset_value == before.net_asset_value


def test_cancelling_yesterdays_trade_leaves_no_negative_volume(house):
    trade = house.trade("ES", 5, 4000)
    house.close(10)
    house.send("trade_cancel", at(11, "10:00"), trade_id=trade, account="A")
    assert house.close(11)[0].members["M"].volume == 0


def test_cancelling_a_settled_trade_refunds_it(house):
    trade = house.trade("XYZ", 100, 101)
    house.close(10)
    house.send("trade_cancel", at(11, "10:00"), trade_id=trade, account="A")
    assert (house.held(), house.margin().net_asset_value) == ({}, 10_100)
