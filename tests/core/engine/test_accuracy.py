"""The fast path against full revaluation: NumPy for European books, QuantLib for the rest."""

import math
from datetime import timedelta

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx
from scipy.special import ndtr

from marginwatch.core.engine.full_revaluation import (
    EuropeanBook,
    MarketMoves,
    full_revaluation,
    pivot_weights,
)
from marginwatch.core.engine.paths import move_until
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.schemas.config.margin import MarginSettings
from tests.house import NO_NOISE, NOW, House, fat_tailed, mean_of_worst, osi
from tests.quantlib import Option

SPOT, RATE, INCOME = 4500.0, 0.05, 0.015


def market_moves(scenarios, name):
    """A set with no nine-day pivots moves them 1.57 times as much as the one-month ones."""
    returns, pivots, start = scenarios.returns(name), scenarios.pivot_moves(name), NOW.timestamp()
    has_curve = scenarios.yield_changes([1]) is not None
    return MarketMoves(
        returns,
        np.vstack([1.57 * pivots[:3], pivots]),
        lambda years: move_until(
            returns, len(returns), start, start + round(years * 365) * 86_400, MarginSettings()
        ),
        (lambda years: scenarios.yield_changes([years])[0]) if has_curve else None,
    )


def european_shortfalls(series, scenarios, hedged=False):
    """Ours and the reference's, for rows of (quantity, side, strike, days, volatility)."""
    house = House(scenarios, **NO_NOISE)
    house.send("rates", zero_rates={"1y": RATE})
    house.price("SPX", SPOT, dividend_yield=INCOME)
    series = list(
        {
            (side, strike, days): (q, side, strike, days, v) for q, side, strike, days, v in series
        }.values()
    )
    positions = {}
    for quantity, side, strike, days, volatility in series:
        symbol = osi("SPXW", days, side, strike)
        house.price(symbol, iv=float(volatility))
        positions[symbol] = 1000 * quantity
    margin = house.hold(positions)
    quantity, side, strike, days, volatility = map(np.array, zip(*series, strict=True))
    flat = np.ones(len(series))
    book = EuropeanBook(
        1e5 * quantity, np.where(side == "C", 1.0, -1.0), strike, volatility, days / 365,
        RATE * flat, (RATE - INCOME) * flat,
    )  # fmt: skip
    returns = scenarios.returns("SPX")
    pnl = full_revaluation(book, SPOT, 2 / 365, market_moves(scenarios, "SPX"))
    if hedged:  # in another underlying, where the options' own accuracy check cannot see it
        house.price("SPY", SPOT / 10)
        pnl -= margin.greeks.delta * np.expm1(returns)
        margin = house.hold(positions | {"SPY": -margin.greeks.delta / (SPOT / 10)})
    return margin.expected_shortfall, mean_of_worst(pnl, 100)


def random_series(random, count, expiries, reach=3.0):
    series = []
    for _ in range(count):
        days, volatility = int(random.choice(expiries)), random.uniform(0.08, 0.6)
        strike = round(
            SPOT * math.exp(random.uniform(-reach, reach) * volatility * math.sqrt(days / 365))
        )
        series.append(
            (
                random.integers(1, 50) * random.choice([-1, 1]),
                random.choice(["C", "P"]),
                min(strike, 90_000),
                days,
                volatility,
            )
        )
    return series


@pytest.mark.parametrize("days", [1, 2, 3, 4, 7, 30, 90, 400])
@pytest.mark.parametrize("quantity", [1, -1])
def test_one_series(days, quantity):
    for side in "CP":
        for away in (-3.5, -1, 0, 2, 3.5):
            strike = round(SPOT * math.exp(away * 0.2 * math.sqrt(days / 365)))
            ours, exact = european_shortfalls(
                [(quantity, side, strike, days, 0.2)], fat_tailed("SPX")
            )
            assert ours == approx(exact, rel=1e-3), (side, strike)


@pytest.mark.parametrize("deviation", [0.008, 0.07])
@pytest.mark.parametrize("count", [7, 12, 40, 200])
@pytest.mark.parametrize("hedged", [False, True])
def test_random_books(count, deviation, hedged):
    for seed in range(6):
        random = np.random.default_rng([count, seed])
        expiries = [[1, 2, 3, 4, 8], [8, 16, 30], [1, 9, 45, 120, 700]][seed % 3]
        series = random_series(random, count, expiries)
        ours, exact = european_shortfalls(series, fat_tailed("SPX", deviation=deviation), hedged)
        assert ours == approx(exact, rel=1e-3), seed


@pytest.mark.parametrize("hedged", [False, True])
def test_random_books_with_a_treasury_curve(hedged):
    random = np.random.default_rng(3)
    curve = {f"curve:{name}": random.normal(0, 0.001, 10_000) for name in ("level", "slope")}
    scenarios = ScenarioSet.from_columns(fat_tailed("SPX").to_columns() | curve)
    for count in (3, 40):
        series = random_series(random, count, [1, 9, 45, 120, 700, 1000])
        ours, exact = european_shortfalls(series, scenarios, hedged)
        assert ours == approx(exact, rel=1e-3)


def test_thousands_of_series():
    series = random_series(np.random.default_rng(5), 3000, [1, 2, 3, 4, 8, 16, 30, 65, 190, 800])
    ours, exact = european_shortfalls(series, fat_tailed("SPX"))
    assert ours == approx(exact, rel=1e-3)


@pytest.mark.parametrize("quantity", [1, -1])
@pytest.mark.parametrize(("side", "days"), [("P", 9), ("P", 30), ("C", 9), ("C", 120)])
def test_books_of_far_strikes_alone(quantity, side, days):
    """Where a ladder is weakest, and must hand over to pricing in every scenario."""
    aways = (-1 if side == "P" else 1) * np.linspace(3, 4.5, 20)
    strikes = np.round(SPOT * np.exp(aways * 0.25 * math.sqrt(days / 365)))
    series = [(quantity, side, strike, days, 0.25) for strike in strikes]
    ours, exact = european_shortfalls(series, fat_tailed("SPX"))
    assert ours == approx(exact, rel=1e-3)


def test_butterflies():
    """Their risk is a small difference between large values."""
    series = [
        (quantity, "C", centre + wing, days, 0.15)
        for days in (9, 30)
        for centre in (4400, 4500, 4600)
        for quantity, wing in ((1, -25), (-2, 0), (1, 25))
    ]
    ours, exact = european_shortfalls(series, fat_tailed("SPX"))
    assert ours == approx(exact, rel=1e-3)


def test_the_reference_agrees_with_quantlib():
    returns, pivots = np.array([-0.05, 0.03]), np.arange(24).reshape(12, 2) / 50
    book = EuropeanBook(*np.array([[100, -1, 4300, 0.2, 90 / 365, RATE, RATE - INCOME]]).T)
    now = Option("P", 4300, 90, SPOT, 0.2, RATE, INCOME).value()
    later = Option("P", 4300, 90, SPOT, 0.2, RATE, INCOME, elapsed=2)
    # 90 days lie 0.99253 of the way from 30 to 91, in 1/√days. The call delta is 0.723853, which
    # lies 0.89541 of the way from 0.5 to 0.75. Rows 4 and 5 are 1m, and 7 and 8 are 3m.
    tenor, delta = 0.99253, 3 * 0.89541**2 - 2 * 0.89541**3
    weights = {
        4: (1 - tenor) * (1 - delta),
        5: (1 - tenor) * delta,
        7: tenor * (1 - delta),
        8: tenor * delta,
    }
    expected = [
        sum(
            100
            * weight
            * (later.value(SPOT * np.exp(move), 0.2 * np.exp(pivots[row, column])) - now)
            for row, weight in weights.items()
        )
        for column, move in enumerate(returns)
    ]
    moves = MarketMoves(returns, pivots, None)
    assert full_revaluation(book, SPOT, 2 / 365, moves) == approx(expected, rel=1e-5)


def quantlib_shortfall(house, series, income, dividends=()):
    """QuantLib reprices what could be in the tail: our worst, and half as many again."""
    scenarios = house.monitor.scenarios
    size = scenarios.count // 100
    suspects = np.argsort(house.monitor.engine.portfolios["A"].pnl)[: size * 3 // 2]
    spots = 100 * np.exp(scenarios.returns("XYZ")[suspects])
    spots -= sum(amount for day, amount in dividends if day <= 2)
    pnl, moves = np.zeros(len(suspects)), market_moves(scenarios, "XYZ")
    for quantity, side, strike, days, volatility in series:
        terms = (side, strike, days, 100, volatility, RATE, income)
        common = {"american": True, "dividends": dividends, "quick": True}
        now = Option(*terms, **common).value()
        years, net = days / 365, 100 - sum(amount for day, amount in dividends if day <= days)
        delta = ndtr(
            (math.log(net / strike) + (RATE - income + volatility**2 / 2) * years)
            / (volatility * math.sqrt(years))
        )
        if days <= 2:  # exercised or not at its expiry, and then stock until the horizon
            sign, at_expiry = 1 if side == "C" else -1, 100 * np.exp(moves.returns_until(years))
            near = 0.1 * at_expiry.std()
            exercised = np.interp(sign * (at_expiry[suspects] - strike), [-near, near], [0, 1])
            values = exercised * sign * (spots - strike)
        else:
            later, values = Option(*terms, **common, elapsed=2), 0
            for weight, pivot in zip(pivot_weights(days, delta), moves.pivots, strict=True):
                if weight:
                    nodes = zip(spots, volatility * np.exp(pivot[suspects]), strict=True)
                    values += weight * np.array([later.value(*node) for node in nodes])
        pnl += 100 * quantity * (values - now)
    return mean_of_worst(pnl, size)


def american_house(series, income, dividends=(), rows=10_000):
    house = House(fat_tailed("XYZ", deviation=0.03, rows=rows))
    house.send("rates", zero_rates={"1y": RATE})
    schedule = [{"ex_date": str(NOW.date() + timedelta(day)), "amount": a} for day, a in dividends]
    house.send("dividends", symbol="XYZ", dividends=schedule)
    house.price("XYZ", 100, dividend_yield=income)
    for _, side, strike, days, volatility in series:
        house.price(osi("XYZ", days, side, strike), iv=volatility)
    house.hold({osi("XYZ", days, side, strike): q for q, side, strike, days, _ in series})
    return house


AMERICAN_BOOKS = {
    **{
        f"{quantity} put {strike} {days}d": [(100 * quantity, "P", strike, days, 0.3)]
        for quantity in (1, -1)
        for strike, days in ((85, 30), (100, 4), (115, 30), (100, 365), (130, 730))
    },
    "calls on a high yield": [(-100, "C", 90, 200, 0.25), (50, "C", 110, 90, 0.25)],
    "a chain": [
        ((-1) ** n * (10 + 7 * n % 13) - 6, side, strike, days, 0.25 + 0.002 * (120 - strike))
        for n, (side, strike, days) in enumerate(
            (s, k, d) for s in "PC" for k in (80, 100, 120) for d in (1, 10, 65, 400)
        )
    ],
}


@pytest.mark.parametrize("name", AMERICAN_BOOKS)
def test_american_books(name):
    series, income = AMERICAN_BOOKS[name], 0.08 if "yield" in name else 0.01
    house = american_house(series, income)
    expected = quantlib_shortfall(house, series, income)
    assert house.margin().expected_shortfall == approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("series", "dividends"),
    [
        ([(-100, "C", 95, 60, 0.25)], [(30, 2.0)]),
        ([(100, "C", 90, 60, 0.25)], [(30, 2.0)]),
        ([(-100, "P", 105, 200, 0.25)], [(30, 1.0), (121, 1.0)]),
        ([(-100, "P", 100, 30, 0.25)], [(1, 2.0)]),
        ([(10 - 5 * n, "CP"[n % 2], 88 + 3 * n, 120, 0.25) for n in range(9)], [(45, 1.0)]),
    ],
)
def test_american_books_with_cash_dividends(series, dividends):
    house = american_house(series, 0.0, dividends, rows=2000)
    expected = quantlib_shortfall(house, series, 0.0, dividends)
    assert house.margin().expected_shortfall == approx(expected, rel=3e-3)


@pytest.mark.parametrize("quantity", [1000, -1000])
def test_binary(quantity):
    house = House(scenarios := fat_tailed("SPX"))
    house.send("option_class", root="BSZ", underlying="SPX", payoff="binary")
    house.price("SPX", SPOT)
    house.price(symbol := osi("BSZ", 10, "C", 4550), iv=0.2)
    now = Option("C", 4550, 10, SPOT, 0.2, binary=True).value()
    later = Option("C", 4550, 10, SPOT, 0.2, binary=True, elapsed=2)
    # Its volatility stays at 20%: binaries get no volatility move.
    values = np.array([later.value(spot) for spot in SPOT * np.exp(scenarios.returns("SPX"))])
    expected = mean_of_worst(100 * quantity * (values - now), 100)
    assert house.hold({symbol: quantity}).expected_shortfall == approx(expected, rel=1e-5)


def test_bachelier_on_absolute_moves():
    changes = np.random.default_rng(2).standard_t(4, 1000) * 6
    house = House(ScenarioSet.from_columns({"CLV3:change": changes}))
    house.send(
        "instrument",
        symbol="CLV3",
        kind="future",
        underlying="CL",
        multiplier=1000,
        negative_prices=True,
    )
    house.send("option_class", root="LO", underlying="CLV3", style="european")
    house.price("CLV3", -3.0)
    house.price(symbol := osi("LO", 30, "P", 2), iv=50)

    def value(forward, days):
        return ql.bachelierBlackFormula(ql.Option.Put, 2, forward, 50 * math.sqrt(days / 365))

    pnl = np.array([-10 * (value(-3 + move, 28) - value(-3, 30)) - 4 * move for move in changes])
    margin = house.hold({symbol: -10, "CLV3": -4})
    assert margin.expected_shortfall == approx(1000 * mean_of_worst(pnl, 10), rel=1e-5)
