"""Spreads of options have a charge that is continuous in the price and in time."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from marginwatch.core.scenarios.columns import SHORT_PIVOTS
from marginwatch.core.scenarios.scenario_set import LONG_PIVOTS, PIVOTS, ScenarioSet
from tests.house import NOW, House, at, fat_tailed, osi
from tests.quantlib import Option

SPOT = 4500


def smile(strike, days, spot=SPOT):
    """A skew like the S&P 500's: volatility rises by a fifth for each deviation down."""
    deviations = math.log(spot / strike) / (0.15 * math.sqrt(max(days, 1) / 365))
    return 0.15 * math.exp(0.5 * math.tanh(0.4 * deviations))


def market(seed=1, **settings):
    house = House(fat_tailed("SPX", deviation=0.017, seed=seed), **settings)
    house.send("rates", zero_rates={"1y": 0.05})
    house.price("SPX", SPOT, dividend_yield=0.015)
    house.price("SPY", SPOT / 10, dividend_yield=0.015)
    return house


def spread(house, legs, root="SPXW"):
    """Quotes each leg of (quantity, days, side, strike), and holds them."""
    book = {}
    for quantity, days, side, strike in legs:
        symbol = osi(root, days, side, strike / 10 if root == "SPY" else strike)
        house.price(symbol, iv=smile(strike, days))
        book[symbol] = quantity
    return house.hold(book)


def random_spread(random, shape, days):
    """100 lots, long or short, within two deviations of the money."""
    width, side = 5 * int(random.choice([1, 2, 5, 10])), random.choice(["C", "P"])
    first = 5 * round(SPOT * math.exp(random.uniform(-2, 2) * 0.15 * math.sqrt(days / 365)) / 5)
    lots = 100 * int(random.choice([-1, 1]))
    return [(lots * n, days, side, first + width * step) for step, n in enumerate(shape)], width


@pytest.mark.parametrize("root", ["SPXW", "SPY"])
@pytest.mark.parametrize("shape", [(1, -1), (1, -2, 1)], ids=["vertical", "fly"])
def test_a_tick_of_one_basis_point_hardly_moves_a_spreads_charge(shape, root):
    random, house = np.random.default_rng(len(shape)), market()
    for case in range(60):
        legs, _ = random_spread(random, shape, int(random.choice([4, 9, 18, 30, 60, 92, 182, 400])))
        house.now += timedelta(milliseconds=1)
        for symbol, price in {"SPX": SPOT, "SPY": SPOT / 10}.items():
            house.price(symbol, price)
        before = spread(house, legs, root).risk_charge
        house.now += timedelta(milliseconds=1)
        for symbol, price in {"SPX": SPOT, "SPY": SPOT / 10}.items():
            house.price(symbol, price * (1 + 1e-4 * (-1) ** case))
        assert abs(house.margin().risk_charge - before) <= 500 + 0.01 * before, (case, legs)


@pytest.mark.parametrize("nearest", [False, True])
def test_only_the_nearest_pivot_makes_a_fly_jump_as_it_passes_a_boundary(nearest):
    house = market(margin={"nearest_pivot": nearest})
    spread(house, [(100, 92, "C", 4465), (-200, 92, "C", 4470), (100, 92, "C", 4475)])
    charges = []
    for spot in np.arange(4480, 4560, 0.45).tolist():
        house.price("SPX", spot, ts=house.now + timedelta(milliseconds=1))
        charges.append(house.margin().risk_charge)
    assert (np.abs(np.diff(charges)).max() > 500) == nearest


def test_a_verticals_shortfall_is_at_most_what_it_can_lose():
    random, house = np.random.default_rng(4), market()
    for _ in range(150):
        days = int(random.choice([1, 2, 4, 9, 18, 30, 60, 92, 182, 400]))
        legs, width = random_spread(random, (1, -1), days)
        house.now += timedelta(milliseconds=1)
        margin, most = spread(house, legs), 100 * 100 * width
        is_long = (legs[0][0] > 0) == (legs[0][2] == "C")
        can_lose = margin.net_asset_value + (0 if is_long else most)
        assert margin.expected_shortfall <= can_lose + 0.02 * most, legs


def calendar_charge(day, near, far, strike, side, lots, prices=None):
    house = House(fat_tailed("SPX", deviation=0.017))
    house.now = at(day, "16:00")
    house.price("SPX", SPOT)
    symbols = [osi("SPXW", days, side, strike) for days in (near, far)]
    prices = prices or [
        Option(side, strike, d, SPOT, smile(strike, d)).value() for d in (near, far)
    ]
    for symbol, price in zip(symbols, prices, strict=True):
        house.price(symbol, price)
    return house.hold(dict(zip(symbols, (-lots, lots), strict=True))).risk_charge, prices


@pytest.mark.parametrize("seed", range(40))
def test_a_calendars_charge_is_much_the_same_on_tuesday_as_on_monday(seed):
    random = np.random.default_rng(seed)
    near = int(random.choice([21, 30, 31, 46, 59, 60, 85, 91, 168, 182]))
    far = near + int(random.choice([14, 28, 91]))
    strike = 25 * round(SPOT * math.exp(random.uniform(-1, 1) * 0.15 * math.sqrt(near / 365)) / 25)
    terms = near, far, strike, random.choice(["C", "P"]), 100 * int(random.choice([-1, 1]))
    monday, prices = calendar_charge(10, *terms)
    assert calendar_charge(11, *terms, prices)[0] == approx(monday, rel=0.1)


def loss_from_moves(days, strike, columns, **settings):
    """Of 100 short calls at 20%, in one scenario that moves only volatility."""
    columns = {"SPX": [0.0]} | {f"SPX:{pivot}": [move] for pivot, move in columns.items()}
    house = House(ScenarioSet.from_columns(columns), margin=settings)
    house.price("SPX", 100)
    house.price(symbol := osi("SPXW", days, "C", strike), iv=0.2)
    return house.hold({symbol: -100})


def loss_by_quantlib(days, strike, move):
    later = Option("C", strike, days, 100, 0.2 * math.exp(move), elapsed=2)
    return 1e4 * (later.value() - Option("C", strike, days, 100, 0.2).value())


def test_a_series_is_split_between_the_pivots_around_it():
    # At 73 days and a strike of 103.3, the call delta is 0.375: halfway from 25 to 50.
    later = (30**-0.5 - 73**-0.5) / (30**-0.5 - 91**-0.5)
    moves = {"1m:25": 0.4, "1m:50": 0.3, "3m:25": 0.2, "3m:50": 0.1, "3m:75": 5.0, "1y:50": 5.0}
    weights = {0.4: (1 - later) / 2, 0.3: (1 - later) / 2, 0.2: later / 2, 0.1: later / 2}
    expected = sum(weight * loss_by_quantlib(73, 103.3, move) for move, weight in weights.items())
    assert loss_from_moves(73, 103.3, moves).expected_shortfall == approx(expected, rel=1e-3)


def test_a_series_between_one_and_three_years_takes_some_of_the_long_grid():
    moves = dict.fromkeys(PIVOTS, 0.1) | dict.fromkeys(LONG_PIVOTS, 0.3)
    days, later = 730, (1 - 2**-0.5) / (1 - 3**-0.5)
    expected = (1 - later) * loss_by_quantlib(days, 100, 0.1) + later * loss_by_quantlib(
        days, 100, 0.3
    )
    assert loss_from_moves(days, 100, moves).expected_shortfall == approx(expected, rel=1e-4)


def test_under_a_month_volatility_moves_by_the_nine_day_pivots_or_else_the_term_rule():
    month = dict.fromkeys(PIVOTS, 0.2)
    by_rule, given = (
        loss_from_moves(9, 100, month),
        loss_from_moves(9, 100, month | dict.fromkeys(SHORT_PIVOTS, 0.5)),
    )
    assert by_rule.expected_shortfall == approx(loss_by_quantlib(9, 100, 0.2 * 1.57), abs=0.5)
    assert given.expected_shortfall == approx(loss_by_quantlib(9, 100, 0.5), abs=0.5)
    assert (len(by_rule.warnings), given.warnings) == (1, [])
    assert "term rule" in by_rule.warnings[0]
    literal = loss_from_moves(9, 100, month, nearest_pivot=True)
    assert literal.expected_shortfall == approx(loss_by_quantlib(9, 100, 0.2), abs=0.5)


def box(scenarios):
    house, expiry = House(scenarios), date(2025, 4, 9)  # 730 days on
    house.send("rates", zero_rates={"1y": 0.05})
    house.price("SPX", SPOT)
    legs = {("C", 4000): 1000, ("P", 4000): -1000, ("C", 5000): -1000, ("P", 5000): 1000}
    for side, strike in legs:
        house.price(osi("SPXW", expiry, side, strike), iv=0.2)
    assert (expiry - NOW.date()).days == 730
    return house.hold({osi("SPXW", expiry, *leg): quantity for leg, quantity in legs.items()})


def test_a_box_moves_with_the_curve_as_the_loan_that_it_is():
    margin = box(ScenarioSet.from_columns({"SPX": [0.0], "curve:level": [0.003]}))
    loss = 1e8 * (math.exp(-0.05 * 2) - math.exp(-0.053 * 728 / 365))
    assert (margin.expected_shortfall, margin.warnings) == (approx(loss, rel=0.01), [])


def test_a_box_on_a_set_with_no_curve_is_warned_of():
    (warning,) = box(fat_tailed("SPX")).warnings
    assert "interest-rate risk is left out" in warning
