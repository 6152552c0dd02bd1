"""Projected draws, by hand. With 1,000 scenarios the worst 0.1% is the worst one."""

import numpy as np
from pytest import approx

from marginwatch.core.scenarios.metadata import Refit, SetMetadata
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from tests.house import NO_LIQUIDATION, NOW, House, at, simple_returns

# $1m long loses 300,000 once and 50,000 nine times: ES99 is 75,000, ES99.5 is 100,000, and so
# the risk charge is 81,250. $1m short loses 100,000 ten times.
MOVES = np.array([-0.3] + [-0.05] * 9 + [0.1] * 10 + [0.0] * 980)


def house_of(*accounts, moves=MOVES, stresses=(), **settings):
    """Accounts are (name, member, kind, dollars long, cash); members M and N are group G."""
    house = House(simple_returns(stresses, SPX=moves), **NO_LIQUIDATION | settings)
    house.price("SPX", 100)
    for member in "MN":
        house.send("member", member=member, group="G", net_capital=1e9)
    for name, member, kind, dollars, cash in accounts:
        house.open(name, kind, member).trade("SPX", dollars / 100, 100, name)
        if cash is not None:
            house.send("collateral", account=name, cash=cash)
    return house


def draw(*accounts, **settings):
    return house_of(*accounts, **settings).monitor.draw("G")


def test_excess_margin_does_not_count():
    result = draw(("A", "M", "firm", 1e6, 9e9))
    assert (result.amount, result.total_risk, result.scenario) == (218_750, {"M": 81_250}, None)


def test_a_deficit_adds_to_it():
    assert draw(("A", "M", "firm", 1e6, 50_000)).amount == 250_000


def test_unknown_collateral_is_none_unless_assumed():
    assert draw(("A", "M", "firm", 1e6, None)).amount == 300_000
    assert draw(("A", "M", "firm", 1e6, None), draw={"assume_margin_met": True}).amount == 218_750


def test_deposits_in_lieu_count():
    house = house_of(("A", "M", "firm", 1e6, None))
    house.send("collateral", account="A", cash=9e9, in_lieu=18_750)
    assert house.monitor.draw("G").amount == 200_000


def test_the_liquidation_cost_is_part_of_the_loss():
    assert draw(("A", "M", "firm", 1e6, 0), liquidation={"enabled": True}).amount == 300_200


def test_a_firm_surplus_covers_the_members_customers():
    # The firm gains 30,000 and holds 10,000.
    assert draw(("C", "M", "customer", 1e6, 9e9), ("F", "M", "firm", -1e5, 9e9)).amount == 178_750


def test_no_other_surplus_covers_anything():
    assert draw(("F", "M", "firm", 1e6, 9e9), ("C", "M", "customer", -1e5, 9e9)).amount == 218_750
    assert draw(("F", "M", "firm", 1e6, 9e9), ("O", "N", "firm", -1e5, 9e9)).amount == 218_750


def test_members_fall_short_in_the_same_scenario():
    assert draw(("F", "M", "firm", 1e6, 0), ("O", "N", "firm", -2e6, 0)).amount == 300_000
    assert draw(("F", "M", "firm", 1e6, 0), ("O", "N", "firm", 2e6, 0)).amount == 900_000


def test_it_is_the_mean_of_the_worst_tenth_of_a_percent():
    moves = np.concatenate([MOVES, MOVES / 3])
    assert draw(("A", "M", "firm", 1e6, 0), moves=moves).amount == approx((300_000 + 100_000) / 2)


def test_a_worse_stress_scenario_sets_it():
    moves = np.append(MOVES, [-0.2, -0.4])
    result = draw(("A", "M", "firm", 1e6, 9e9), moves=moves, stresses=("Mild", "Crash"))
    assert (result.amount, result.scenario) == (318_750, "Crash")


def test_the_close_reports_each_groups_shortfalls_and_activity():
    house = house_of(("A", "M", "firm", 1e6, 9e9)).open("IDLE", member="Z")
    house.send("instrument", symbol="ES", kind="future", underlying="SPX")
    house.price("ES", 100)
    house.trade("ES", 7, 100)
    house.trade("ES", -7, 100)
    group, idle = house.close(10)
    assert (group.groups, group.draw, idle.draw) == (["G", "Z"], 218_750, 0)
    assert (group.scenarios, group.shortfalls) == ([0], [218_750])
    assert (group.members["M"].volume, group.members["M"].open_interest) == (14, 0)
    again = house.send("day_close", at(10, "17:05"), date="2023-04-10")
    assert "G" not in [close.group for close in again]


def calibrated(**deviations):
    """Each name moves up or down by its deviation. The record makes it a calibrated set."""
    columns = {name: np.tile([size, -size], 500) for name, size in deviations.items()}
    record = SetMetadata(refit=Refit(day=NOW.date(), seed=0, settings=""))
    return ScenarioSet(columns, record)


def draw_of(scenarios, dollars, **settings):
    house = House(scenarios, **NO_LIQUIDATION | settings).open()
    for symbol, amount in dollars.items():
        house.price(symbol, 100)
        house.trade(symbol, amount / 100, 100)
    draw = house.monitor.draw("M")
    return draw.scenario, draw.amount


def test_a_group_meets_a_squeeze_and_a_collapse_in_its_largest_stocks():
    """Each is 15 deviations, at most a factor of five, and nothing else moves with it."""
    scenarios = calibrated(SPX=0.01, CALM=0.02, WILD=0.2)
    hedged = {"CALM": 1e7, "SPX": -2e7}
    assert draw_of(scenarios, hedged) == ("CALM collapse", approx(-1e7 * np.expm1(-0.3)))
    assert draw_of(scenarios, hedged | {"WILD": -1e6}) == ("WILD squeeze", approx(4e6))
    assert draw_of(scenarios, {"SPX": -1e7})[0] is None
    assert draw_of(scenarios, hedged, draw={"single_stocks": 0})[0] is None


def test_a_users_own_set_gets_no_stress_that_it_does_not_state():
    own = ScenarioSet.from_columns(calibrated(WILD=0.2).to_columns())
    assert draw_of(own, {"WILD": -1e6}) == (None, approx(1e6 * np.expm1(0.2)))
