"""A series that expires within the horizon settles at the scenario's price at its own expiry."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from marginwatch.core.engine.paths import move_until
from marginwatch.schemas.config.margin import MarginSettings
from tests.house import NO_LIQUIDATION, NO_NOISE, House, at, fat_tailed, osi, simple_returns


def path(returns, start, moment):
    return move_until(
        returns, len(returns), start.timestamp(), moment.timestamp(), MarginSettings()
    )


@pytest.mark.parametrize(
    ("start", "moment", "share"),
    [
        (at(10, "16:00"), at(11, "09:30"), 0.15),  # one night, at 30% of a day, of two days
        (at(10, "16:00"), at(11, "16:00"), 0.5),
        (at(10, "16:00"), at(12, "09:30"), 0.65),
        (at(10, "15:00"), at(10, "16:00"), 0.7 / 6.5 / 2),
        (at("06", "16:00"), at(10, "09:30"), 0.15),  # the Easter weekend is one night
    ],
)
def test_the_path_is_a_brownian_bridge_in_trading_time(start, moment, share):
    returns = fat_tailed("SPX", rows=100_000).returns("SPX")
    moved = path(returns, start, moment)
    assert moved.var() / returns.var() == approx(share, rel=0.03)
    assert np.cov(moved, returns)[0, 1] / returns.var() == approx(share, abs=0.005)
    assert np.corrcoef(moved, returns - moved)[0, 1] == approx(0, abs=0.02)


def test_two_expiries_lie_on_one_path_that_ends_at_the_scenario():
    returns, start = fat_tailed("SPX", rows=100_000).returns("SPX"), at(10, "16:00")
    opening, close = path(returns, start, at(11, "09:30")), path(returns, start, at(11, "16:00"))
    assert (close - opening).var() / returns.var() == approx(0.35, rel=0.03)
    assert path(returns, start, at(12, "16:00")) == approx(returns, abs=1e-12)


def test_a_series_settles_at_the_price_at_its_own_expiry():
    """In a set with no spread of moves the path is straight: −19% is −10% after one day."""
    house = House(simple_returns(SPX=[-0.19] * 100), **NO_LIQUIDATION)
    house.price("SPX", 100)
    house.price(put := osi("SPXW", 1, "P", 99), price=0.5)
    assert house.hold({put: -10}).expected_shortfall == approx(1000 * (9 - 0.5), abs=0.011)


def test_stock_that_is_delivered_runs_on_to_the_horizon():
    house = House(simple_returns(XYZ=[-0.19] * 100), **NO_LIQUIDATION)
    house.price("XYZ", 100)
    for strike, loss in ((95, 95 - 81), (85, 0)):  # at 90, only the first is assigned
        house.price(put := osi("XYZ", 1, "P", strike), price=0.5)
        assert house.hold({put: -10}).expected_shortfall == approx(1000 * (loss - 0.5), abs=0.011)


def synthetic_short(house, root, days, spot, contracts):
    call, put = (osi(root, days, side, spot) for side in "CP")
    for symbol in (call, put):
        house.price(symbol, iv=0.2)
    return {call: -contracts, put: contracts}


def with_futures(now, seed=1, **settings):
    house = House(fat_tailed("SPX", seed=seed), **settings)
    house.now = now
    house.send("instrument", symbol="ESM3", kind="future", multiplier=50, expiry="2023-06-16")
    for symbol, price in {"SPX": 4000, "ESM3": 4000, "SPY": 400}.items():
        house.price(symbol, price)
    return house


def test_a_hedge_that_settles_at_the_next_open_leaves_most_of_the_risk():
    house = with_futures(at(20, "16:00"))
    unhedged = house.hold({"ESM3": 198}).expected_shortfall
    hedged = house.hold({"ESM3": 198} | synthetic_short(house, "SPX", date(2023, 4, 21), 4000, 99))
    assert hedged.expected_shortfall == approx(unhedged * 0.85**0.5, rel=0.08)


@pytest.mark.parametrize("seed", range(12))
def test_a_cash_settled_hedge_that_expires_within_the_hour_leaves_85_percent(seed):
    random = np.random.default_rng(seed)
    house = with_futures(at(10, f"15:{random.integers(60):02}"), seed)
    contracts = int(random.integers(1, 200) * random.choice([-1, 1]))
    held = {"ESM3": 2 * contracts}
    unhedged = house.hold(held).risk_charge
    hedge = synthetic_short(house, "SPXW", 0, 4000 + 5 * random.integers(-20, 20), contracts)
    assert 0.85 * unhedged <= house.hold(held | hedge).risk_charge <= 1.1 * unhedged


def test_a_hedge_that_delivers_shares_keeps_hedging():
    house = with_futures(at(10, "15:00"))
    unhedged = house.hold({"SPY": 10_000}).expected_shortfall
    hedged = house.hold({"SPY": 10_000} | synthetic_short(house, "SPY", 0, 400, 100))
    assert abs(hedged.expected_shortfall) < 1e-5 * unhedged


def test_series_on_an_index_and_its_mini_meet_the_same_path():
    house = with_futures(at(10, "12:00"), **NO_NOISE)
    short = synthetic_short(house, "SPXW", 1, 4000, 10)
    alone = house.hold(short).expected_shortfall
    both = house.hold(short | synthetic_short(house, "XSP", 1, 400, -100))
    assert abs(both.expected_shortfall) < 1e-5 * alone


def test_a_future_that_expires_within_the_horizon_stops_there_too():
    house = with_futures(at(20, "16:00"))
    terms = {"kind": "future", "multiplier": 50, "expiry": "2023-04-21", "settlement": "am"}
    house.send("instrument", symbol="ESJ3", **terms)
    house.price("ESJ3", 4000)
    outright = house.hold({"ESM3": 100}).expected_shortfall
    assert house.hold({"ESM3": 100, "ESJ3": -100}).expected_shortfall > 0.85 * outright
    hedge = synthetic_short(house, "SPX", date(2023, 4, 21), 4000, 50)
    assert house.hold({"ESJ3": 100} | hedge).expected_shortfall < 0.001 * outright
