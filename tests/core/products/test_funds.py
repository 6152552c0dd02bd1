"""A fund moves by its leverage times what it follows, and never exactly so."""

import numpy as np
import pytest
from pytest import approx

from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.inquiries import MarketMove, WhatIf
from tests.house import NO_LIQUIDATION, House, fat_tailed, simple_returns


def holding(scenarios, dollars, **settings):
    house = House(scenarios, **NO_LIQUIDATION | settings)
    for symbol in dollars:
        house.price(symbol, 100)
    return house, house.hold({symbol: amount / 100 for symbol, amount in dollars.items()})


@pytest.mark.parametrize(
    ("fund", "gain"), [("TQQQ", -0.15), ("SQQQ", 0.15), ("PSQ", 0.05), ("QQQ", -0.05)]
)
def test_the_large_leveraged_funds_are_known_by_name(fund, gain):
    _, margin = holding(simple_returns(NDX=[-0.05]), {fund: 1e6})
    assert margin.expected_shortfall == approx(-1e6 * gain)
    assert "assumed tracking error" in margin.warnings[0]


def test_a_listed_leverage_wins_and_needs_an_underlying():
    house, _ = holding(simple_returns(ACME=[0.1]), {"ACMS": 1e6})
    house.send("instrument", symbol="ACMS", kind="etf", underlying="ACME", leverage=-2)
    assert house.margin().expected_shortfall == approx(200_000)
    with pytest.raises(Unusable, match="needs an `underlying`"):
        house.send("instrument", symbol="LOST", kind="etf", leverage=2)


def test_a_leveraged_fund_cannot_lose_more_than_it_is_worth():
    assert holding(simple_returns(NDX=[0.5]), {"SQQQ": 1e6})[1].expected_shortfall == approx(
        990_000
    )


def test_long_the_index_and_short_its_inverse_fund_is_four_times_long():
    scenarios = fat_tailed("NDX")
    index = holding(scenarios, {"NDX": 1e6})[1].expected_shortfall
    both = holding(scenarios, {"QQQ": 1e6, "SQQQ": -1e6})[1].expected_shortfall
    assert both == approx(4 * index, rel=0.01)


def test_span_scans_a_fund_by_its_leverage():
    house = House(fat_tailed("NDX")).open(kind="segregated_futures")
    for symbol in ("QQQ", "SQQQ"):
        house.price(symbol, 100)
    assert house.hold({"QQQ": 1e4, "SQQQ": -1e4}).risk_charge == approx(4e6 * 0.075)


def test_a_what_if_moves_a_fund_by_its_leverage():
    house, _ = holding(fat_tailed("NDX"), {"SQQQ": 1e6})
    question = WhatIf(account="A", moves=[MarketMove(symbol="NDX", price=-0.05)])
    assert house.monitor.what_if(question).after.net_asset_value == approx(1_150_000)


@pytest.mark.parametrize("in_the_set", ["SPX", "SPY"])
def test_a_fund_against_its_index_is_never_free(in_the_set):
    """The error is 3% of the index's deviation. Student's t with 4 degrees has an ES99 of 3.7."""
    scenarios = fat_tailed(in_the_set)
    _, margin = holding(scenarios, {"SPY": 1e8, "SPX": -1e8})
    deviation = scenarios.returns(in_the_set).std()
    assert margin.expected_shortfall == approx(1e8 * 0.03 * deviation * 3.7, rel=0.05)
    assert "assumed tracking error" in margin.warnings[0]


def test_a_fund_with_a_history_of_its_own_moves_by_that():
    _, margin = holding(simple_returns(NDX=[-0.05], SQQQ=[0.14]), {"SQQQ": -1e6})
    assert (margin.expected_shortfall, margin.warnings) == (approx(140_000), [])


def test_a_vix_fund_follows_the_thirty_day_future_and_not_the_index():
    columns = {"VIX": [np.log(2)], "VX:30d": [np.log(1.4)], "VX:90d": [np.log(1.2)]}
    _, margin = holding(ScenarioSet.from_columns(columns), {"SVXY": 1e6})
    assert margin.expected_shortfall == approx(200_000)


def test_an_inverse_fund_and_its_stock_keep_their_tie_under_the_stress_addons():
    house, _ = holding(fat_tailed("SPX", "ACME"), {"ACME": 2e6, "ACMS": 1e6})
    house.send("instrument", symbol="ACME", kind="stock")
    house.send("instrument", symbol="ACMS", kind="etf", underlying="ACME", leverage=-2)
    assert house.margin().risk_charge < 0.06 * house.hold({"ACME": 2e4}, "B").risk_charge
