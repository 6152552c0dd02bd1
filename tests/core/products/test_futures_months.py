"""Each month of a futures root moves by its own tenor, so a calendar spread is never free."""

import math
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from marginwatch.core.scenarios.scenario_set import ScenarioSet
from tests.house import NO_LIQUIDATION, NOW, House, fat_tailed, osi
from tests.quantlib import Option

CURVE = {"VIX": [0.6], "VX:30d": [0.4], "VX:90d": [0.1], "CL:30d": [-0.2], "SPX": [-0.1]}


def listed(scenarios, price=20, **months):
    """Each month is given as its days left, or as that and its listed underlying."""
    house = House(scenarios, **NO_LIQUIDATION)
    for symbol, terms in months.items():
        days, underlying = terms if isinstance(terms, tuple) else (terms, None)
        expiry = days and str(NOW.date() + timedelta(days))
        house.send(
            "instrument",
            symbol=symbol,
            kind="future",
            multiplier=1000,
            expiry=expiry,
            underlying=underlying,
        )
        house.price(symbol, price)
    return house


@pytest.mark.parametrize(
    ("symbol", "terms", "move"),
    [
        ("VXK3", 50, 0.3),
        ("VXJ3", 9, 0.4),  # flat before the first tenor
        ("VXZ3", 250, 0.1),
        ("VXM3", None, 0.19),  # no expiry is listed, and the real one is 21 June, 72 days on
        ("VXK3", (50, "VIX"), 0.3),
        ("ANY", (50, "VX"), 0.3),
        ("VXK3", (50, "CL"), -0.2),
        ("CLK23", 30, -0.2),
    ],
)
def test_a_month_moves_by_the_tenors_around_it(symbol, terms, move):
    margin = listed(ScenarioSet.from_columns(CURVE), **{symbol: terms}).hold({symbol: -1})
    assert (margin.expected_shortfall, margin.warnings) == (
        approx(20_000 * math.expm1(move), abs=0.01),
        [],
    )


def test_a_months_tenor_shrinks_from_day_to_day():
    house = listed(ScenarioSet.from_columns(CURVE), VXK3=50)
    house.hold({"VXK3": -1})
    house.price("VXK3", 20, ts=NOW + timedelta(days=10))
    assert house.margin().expected_shortfall == approx(20_000 * math.expm1(0.35), abs=0.01)


def test_a_curve_in_dollars_moves_a_negative_price():
    scenarios = ScenarioSet.from_columns({"CL:10d:change": [-30.0], "CL:50d:change": [-10.0]})
    assert listed(scenarios, CLK3=20).hold({"CLK3": 1}).expected_shortfall == approx(25_000)


@pytest.mark.parametrize("future_is_listed", [True, False])
@pytest.mark.parametrize(("days", "move"), [(30, 0.4), (72, 0.19)])
@pytest.mark.parametrize("strike", [15, 25])
def test_a_vix_option_moves_with_its_own_forward(future_is_listed, days, move, strike):
    house = listed(ScenarioSet.from_columns(CURVE), **({"VXK3": days} if future_is_listed else {}))
    house.price("VIX", 17)
    years = (days - 6.5 / 24) / 365  # it settles at the open

    def value(side, strike, forward, left):
        return Option(side, strike, 365, forward, 0.9 * math.sqrt(left)).value()

    for side in "CP":  # from these, parity gives the forward of 20
        house.price(osi("VIX", days, side, strike), value(side, strike, 20, years))
    later = value("C", strike, 20 * math.exp(move), years - 2 / 365)
    margin = house.hold({osi("VIX", days, "C", strike): -10})
    assert margin.expected_shortfall == approx(
        1000 * (later - value("C", strike, 20, years)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("factor", "near", "far", "least", "most"),
    [
        ("SPX", ("ESM3", 67), ("ESU3", 158), 0.01, 0.05),
        ("VIX", ("VXJ3", 9), ("VXN3", 100), 0.4, 0.8),
        ("WTI", ("CLK3", (10, "WTI")), ("CLM3", (42, "WTI")), 0.1, 0.3),
        ("CL=F", ("CLK3", 10), ("CLM3", 42), 0.1, 0.3),
        ("SPX", ("ZCK3", 32), ("ZCN3", 95), 0.1, 0.4),  # the set has nothing on corn
    ],
)
def test_without_a_history_by_contract_a_spread_is_charged_and_warned_of(
    factor, near, far, least, most
):
    house = listed(fat_tailed(factor), **dict([near, far]))
    outright = house.hold({near[0]: 100}).expected_shortfall
    for sign in (1, -1):
        margin = house.hold({near[0]: 100 * sign, far[0]: -100 * sign})
        assert least * outright < margin.expected_shortfall < most * outright
        assert any("no history by contract" in warning for warning in margin.warnings)


def test_without_a_history_a_far_month_moves_less():
    house = listed(ScenarioSet.from_columns({"VIX": [0.5], "CL=F": [0.5]}), VXK3=60, CLK4=390)
    for symbol, share in (("VXK3", 4**-0.6), ("CLK4", 3**-0.35)):
        loss = 20_000 * math.expm1(0.5 * share)
        assert house.hold({symbol: -1}).expected_shortfall == approx(loss, abs=0.01)


def test_an_index_future_rises_with_the_rate_to_its_expiry():
    scenarios = ScenarioSet.from_columns({"SPX": np.zeros(1), "curve:level": [0.002]})
    margin = listed(scenarios, 4000, ESJ4=365).hold({"ESJ4": -1})
    assert margin.expected_shortfall == approx(4e6 * math.expm1(0.002), abs=0.01)


def test_a_month_and_its_micro_contract_are_one_risk():
    house = listed(fat_tailed("SPX"), ESM3=67, MESM3=67)
    assert house.hold({"ESM3": 1, "MESM3": -1}).expected_shortfall == 0
