"""The six steps of the liquidation cost, by hand."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from marginwatch.core.scenarios.metadata import Factor
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from tests.house import NO_NOISE, House, fat_tailed, osi
from tests.quantlib import Option

GRID = [[0.01 * (1 + tenor) + 0.001 * delta for delta in range(5)] for tenor in range(5)]
ONLY_VEGA = {"delta_spread": 0, "delta_notional": 1e9, "vega_notional": 1e6, "vega_grid": GRID}


def market(nearest=True, **liquidation):
    """By default with one bucket for each series, as the filing has it."""
    scenarios = fat_tailed("SPX", "AAA", "BBB")
    house = House(
        scenarios, liquidation=liquidation, margin=NO_NOISE["margin"] | {"nearest_pivot": nearest}
    )
    for symbol, price in {"SPX": 4000, "SPY": 400, "AAA": 100, "BBB": 100}.items():
        house.price(symbol, price)
    return house


def quoted(house, root, days, strike, spot, side="C"):
    """An option at 20%, and one contract's vega for a whole unit of volatility."""
    house.price(symbol := osi(root, days, side, strike), iv=0.2)
    option = Option(side, strike, days, spot, 0.2)
    option.value()
    return symbol, 100 * option.option.vega()


def test_one_option_costs_its_vega_times_its_bucket():
    house = market(classes={"spx": ONLY_VEGA})
    call, vega = quoted(house, "SPXW", 60, 4000, 4000)
    assert house.hold({call: -10}).liquidation_cost == approx(10 * vega * 0.022, abs=0.01)


@pytest.mark.parametrize(
    ("days", "spread"),
    [
        (60, 0.022),
        (91, 0.027),
        # The band runs from 68.25 to 121.33 days, and the grid rises by 0.01 a tenor.
        (80, 0.022 + 0.01 * math.log(80 / 68.25) / math.log(16 / 9)),
        (130, 0.032),
    ],
)
def test_vega_is_split_between_buckets_only_near_their_edge(days, spread):
    house = market(
        nearest=False, classes={"spx": ONLY_VEGA}, tenor_correlation=1, delta_correlation=1
    )
    call, vega = quoted(house, "SPXW", days, 4000, 4000)
    assert house.hold({call: -10}).liquidation_cost == approx(10 * vega * spread, abs=0.02)


@pytest.mark.parametrize(
    ("volume", "spread"), [(2e9, 0.0005), (3e8, 0.0015), (1e7, 0.005), (None, 0.005)]
)
def test_a_stocks_class_follows_from_its_dollar_volume(volume, spread):
    plain = fat_tailed("AAA")
    record = replace(plain.record, factors={"AAA": Factor(dollar_volume=volume)})
    house = House(ScenarioSet(plain.stored_columns, record))
    house.price("AAA", 100)
    assert house.hold({"AAA": 10_000}).liquidation_cost == approx(1e6 * spread)


def test_an_inverse_fund_nets_against_its_index_by_its_leverage():
    house = market()
    house.price("SPXU", 10)  # three times against SPX
    assert house.hold({"SPY": 7500, "SPXU": 100_000}).liquidation_cost == 0
    assert house.hold({"SPY": 7500, "SPXU": -100_000}).liquidation_cost == approx(6e6 * 0.0002)


def test_buckets_combine_by_their_correlation():
    house = market(classes={"spx": ONLY_VEGA | {"correlation_scale": 0.5}})
    near, near_vega = quoted(house, "SPXW", 60, 4000, 4000)
    far, far_vega = quoted(house, "SPXW", 200, 4400, 4000)  # a call delta of 0.28
    first, second = 10 * near_vega * 0.022, -5 * far_vega * 0.041
    correlation = 0.5 * 0.9**2 * 0.9  # two steps in tenor, one in delta
    expected = math.sqrt(first**2 + second**2 + 2 * correlation * first * second)
    assert house.hold({near: 10, far: -5}).liquidation_cost == approx(expected, abs=0.01)


def test_underlyings_combine_at_the_worst_of_three_correlations():
    house = market(classes={"low_liquidity": ONLY_VEGA})
    (first, vega), (second, _) = (quoted(house, name, 60, 100, 100) for name in ("AAA", "BBB"))
    each = 10 * vega * 0.022
    alike, opposed = house.hold({first: 10, second: 10}), house.hold({first: 10, second: -10}, "B")
    assert alike.liquidation_cost == approx(each * math.sqrt(2 + 2 * 0.8), abs=0.01)
    assert opposed.liquidation_cost == approx(each * math.sqrt(2 - 2 * 0.1), abs=0.01)


def test_a_conversion_has_almost_no_shortfall_and_pays_the_minimum():
    house = market()
    (call, _), (put, _) = (quoted(house, "AAA", 60, 105, 100, side) for side in "CP")
    margin = house.hold({"AAA": 10_000, call: -100, put: 100})
    assert abs(margin.expected_shortfall) < 0.02
    assert margin.liquidation_cost == 2 * 200
    assert margin.risk_charge == approx(400, abs=0.02)


def test_a_long_worth_under_two_dollars_counts_at_its_value():
    house = market(classes={"low_liquidity": ONLY_VEGA | {"vega_grid": [[0] * 5] * 5}})
    house.price(cheap := osi("AAA", 30, "C", 130), 0.005)
    assert house.hold({cheap: 100}).liquidation_cost == 50
    assert house.hold({cheap: -100}, "B").liquidation_cost == 200


def test_spy_and_futures_net_with_spx():
    house = market()
    house.send("instrument", symbol="ESM3", kind="future", multiplier=50)
    house.price("ESM3", 4000)
    (index, _), (fund, _) = (
        quoted(house, "SPXW", 60, 4000, 4000),
        quoted(house, "SPY", 60, 400, 400),
    )
    margin = house.hold({index: 10, fund: -100, "ESM3": 2, "SPY": -1000})
    assert margin.liquidation_cost == 2 * 110
    assert abs(margin.expected_shortfall) < 0.1


def test_delta_costs_add_up_by_class_with_no_netting_and_no_minimum():
    house = market()
    house.send("instrument", symbol="BBB", kind="stock", liquidity_class="high_liquidity")
    margin = house.hold({"AAA": 1000, "BBB": -1000, "SPY": 1000})
    # An unknown stock is in the least liquid class.
    assert margin.liquidation_cost == 100_000 * 0.005 + 100_000 * 0.0005 + 400_000 * 0.0002


def test_ten_days_of_volume_cost_more_a_unit():
    house = market()  # the class trades $20m a day
    assert house.hold({"AAA": 200_000}).liquidation_cost == 20e6 * 0.005
    large = house.hold({"AAA": 2_000_000}, "B").liquidation_cost
    assert large == approx(200e6 * 0.005 * math.sqrt(10), abs=0.01)


def test_vega_concentration_goes_by_the_securitys_own_notional():
    house = market(classes={"low_liquidity": ONLY_VEGA})
    call, vega = quoted(house, "AAA", 60, 100, 100)
    house.send("instrument", symbol="AAA", kind="stock", vega_notional=100 * vega / 100)
    assert house.hold({call: 900}).liquidation_cost == approx(900 * vega * 0.022 * 3, abs=0.01)


def test_treasuries_net_their_dv01_within_a_bucket():
    house = House(ScenarioSet.from_columns({"curve:level": np.zeros(100)}))
    house.send("rates", zero_rates={"1y": 0.0})
    # Zeros of exactly 2, 2.4 and 12 years, worth their face value.
    for symbol, maturity in {"A": "2025-04-09", "B": "2025-09-02", "C": "2035-04-07"}.items():
        house.send("instrument", symbol=symbol, kind="treasury", maturity=maturity)
    margin = house.hold({"A": 10e6, "B": -5e6, "C": -1e6})
    assert margin.liquidation_cost == approx((2000 - 1200) * 0.75 + 1200 * 1.5, abs=0.01)


def test_collateral_has_a_delta_cost_too():
    house = market().open()
    house.send("collateral", account="A", cash=0, securities=[{"symbol": "AAA", "quantity": 1000}])
    assert house.margin().liquidation_cost == 500


def test_a_class_that_does_not_exist_is_warned_of():
    house = market()
    house.send("instrument", symbol="AAA", kind="stock", liquidity_class="hgih")
    margin = house.hold({"AAA": 1000})
    assert margin.liquidation_cost == 500
    assert margin.warnings == ["AAA: there is no liquidity class 'hgih'; its default is used"]
