"""SPAN, by hand."""

from pytest import approx

from tests.house import House, fat_tailed, osi
from tests.quantlib import Option


def market():
    house = House(fat_tailed("SPX", "NDX")).open("F", "segregated_futures")
    futures = {"ESM3": ("SPX", 50, 4000), "ESU3": ("SPX", 50, 4000), "NQM3": ("NDX", 20, 10_000)}
    for symbol, (index, multiplier, price) in futures.items():
        house.send(
            "instrument", symbol=symbol, kind="future", underlying=index, multiplier=multiplier
        )
        house.price(symbol, price)
    house.send("option_class", root="EW", underlying="ESM3", style="european")
    return house


def test_a_future_is_charged_its_scan_range():
    margin = market().hold({"ESM3": 10}, "F")
    assert margin.requirement == margin.risk_charge == 10 * 50 * 4000 * 0.06
    assert margin.liquidation_cost == margin.stress_addon == 0


def test_a_calendar_spread_pays_only_its_charge():
    margin = market().hold({"ESM3": 10, "ESU3": -7}, "F")
    assert margin.span["scanning_risk"] == 3 * 200_000 * 0.06
    assert margin.span["calendar_charge"] == 7 * 200_000 * 0.002
    assert margin.risk_charge == 36_000 + 2800


def test_opposite_commodities_earn_a_credit():
    margin = market().hold({"ESM3": 10, "NQM3": -4}, "F")
    # $800,000 of each is spread: 70% of 6% and of 7.5% of that comes back.
    assert margin.span["inter_commodity_credit"] == approx(0.7 * 800_000 * 0.135)
    assert margin.risk_charge == approx(120_000 + 60_000 - 75_600)


def test_a_short_option_is_scanned_and_its_value_is_added():
    house = market()
    house.price(put := osi("EW", 30, "P", 3900), iv=0.2)
    option = Option("P", 3900, 30, 4000, 0.2, 0, "future")
    now = option.value()
    # Its worst ordinary scenario is a whole range down with volatility up.
    loss = max(option.value(3760, 0.25) - now, 0.35 * (option.value(3520, 0.2) - now))
    margin = house.hold({put: -10}, "F")
    assert margin.risk_charge == approx(500 * loss, abs=0.01)
    assert margin.requirement == approx(500 * (loss + now), abs=0.02)


def test_the_extreme_move_catches_a_far_strike():
    house = market()
    house.price(put := osi("EW", 3, "P", 3650), iv=0.2)
    option = Option("P", 3650, 3, 4000, 0.2, 0, "future")
    loss = 0.35 * (-option.value() + option.value(3520))
    assert house.hold({put: -10}, "F").risk_charge == approx(500 * loss, abs=0.01)


def test_the_short_option_minimum():
    house = market()
    house.price(put := osi("EW", 3, "P", 1000), iv=0.2)
    assert house.hold({put: -10}, "F").risk_charge == 250
