"""A name that the scenario set lacks is margined alone: it offsets nothing."""

import numpy as np
import pytest
from pytest import approx

from marginwatch.core.scenarios.scenario_set import ScenarioSet
from tests.house import NO_LIQUIDATION, House, fat_tailed, osi


@pytest.fixture
def house():
    columns = fat_tailed("SPX", "XYZ").to_columns()
    stresses = {name: np.log([0.8, 1.1]) if ":" not in name else [0, 0] for name in columns}
    columns = {name: np.append(values, stresses[name]) for name, values in columns.items()}
    house = House(ScenarioSet.from_columns(columns, ("Crash", "Rally")), **NO_LIQUIDATION)
    for symbol in ("SPX", "XYZ", "NEW", "OTHER"):
        house.price(symbol, 100)
    return house


@pytest.mark.parametrize("new", [2e4, -2e4])
@pytest.mark.parametrize("other", [1e4, -1e4])
def test_its_charge_adds_to_the_rests_in_either_direction(house, new, other):
    parts = [{"SPX": 1e5, "XYZ": -3e4}, {"NEW": new}, {"OTHER": other}]
    apart = [house.hold(part, f"part {number}") for number, part in enumerate(parts)]
    whole = house.hold(parts[0] | parts[1] | parts[2])
    for figure in ("value_at_risk", "expected_shortfall", "risk_charge"):
        assert getattr(whole, figure) == approx(
            sum(getattr(one, figure) for one in apart), abs=0.05
        )
    assert [one.split()[0] for one in whole.warnings if "offsets nothing" in one] == [
        "NEW",
        "OTHER",
    ]
    explained = house.monitor.explain("A").underlyings
    shares = {one.underlying: one.expected_shortfall for one in explained}
    assert shares["NEW"] == approx(apart[1].expected_shortfall, abs=0.02)
    assert sum(shares.values()) == approx(whole.expected_shortfall, abs=0.05)


@pytest.mark.parametrize(
    ("shares", "crash", "rally"), [(1, 1 - 0.8**2, 1 - 1.1**-2), (-1, 0.8**-2 - 1, 1.1**2 - 1)]
)
def test_in_a_stress_it_takes_the_worse_direction(house, shares, crash, rally):
    """Its beta is 2, so it moves by the square of the market's ratio, or by the inverse of that."""
    house.hold({"SPX": 1e5, "NEW": 1e4 * shares})
    losses = [one.loss for one in house.monitor.explain("A").stresses]
    assert losses == approx([2e6 + 1e6 * crash, -1e6 + 1e6 * rally])


def test_its_own_options_still_hedge_it(house):
    call, put = (osi("NEW", 60, side, 100) for side in "CP")
    for symbol in (call, put):
        house.price(symbol, iv=0.8)
    assert abs(house.hold({"NEW": 10_000, call: -100, put: 100}).expected_shortfall) < 1


def test_it_offsets_nothing_between_the_accounts_of_a_group():
    def draw(books):
        house = House(fat_tailed("SPX"), **NO_LIQUIDATION)
        for account, symbol in enumerate(("SPX", "NEW")):
            house.price(symbol, 100)
            house.open(str(account))
        for account, (symbol, quantity) in enumerate(books.items()):
            house.trade(symbol, quantity, 100, str(account))
        return house.monitor.draw("M").amount

    apart = draw({"SPX": 1e5}) + draw({"NEW": -1e4})
    assert draw({"SPX": 1e5, "NEW": -1e4}) == approx(apart, abs=0.05)
