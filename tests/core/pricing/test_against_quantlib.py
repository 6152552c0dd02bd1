"""Values and dollar Greeks, as a user sees them on a margin update, against QuantLib."""

import math
from datetime import timedelta
from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from marginwatch.core.scenarios.scenario_set import ScenarioSet
from tests.house import NOW, House, fat_tailed, osi
from tests.quantlib import ACT365, TODAY, Option

LOT = 1000  # contracts, so that cents are no limit on the comparison
UNITS = 100 * LOT


def margin_of(symbol, underlying, spot, rate, income=0.0, listings=(), **quote):
    house = House(fat_tailed("SPX", "XYZ"))
    for type, fields in listings:
        house.send(type, **fields)
    house.send("rates", zero_rates={"1y": rate})
    house.price(underlying, spot, dividend_yield=income)
    house.price(symbol, **quote)
    return house.hold({symbol: LOT})


def assert_analytic(margin, option, spot, units=UNITS):
    judge, greeks = option.option, margin.greeks
    assert margin.net_asset_value == approx(units * option.value(), abs=0.011)
    assert greeks.delta == approx(units * judge.delta() * spot, abs=0.011)
    assert greeks.gamma == approx(units * judge.gamma() * spot**2 / 100, abs=0.011)
    assert greeks.vega == approx(units * judge.vega() / 100, abs=0.011)
    assert greeks.theta == approx(units * judge.theta() / 365, abs=0.011)


@pytest.mark.parametrize(
    ("side", "strike", "days"), list(product("CP", (4200, 4500, 4700), (1, 30, 730)))
)
def test_european(side, strike, days):
    margin = margin_of(osi("SPXW", days, side, strike), "SPX", 4500, 0.05, 0.015, iv=0.2)
    option = Option(side, strike, days, 4500, 0.2, 0.05, 0.015)
    assert_analytic(margin, option, 4500)
    assert margin.greeks.rho == approx(UNITS * option.option.rho() / 100, abs=0.011)


@pytest.mark.parametrize(
    ("side", "strike", "days", "rate", "income"),
    [
        *product("P", (90, 100, 110), (7, 90, 730), (0.05,), (0.0, 0.02)),
        *product("C", (90, 100, 110), (90, 730), (0.01,), (0.06,)),
        ("P", 100, 365, 0.05, -0.02),
        ("C", 100, 365, 0.05, 0.0),
    ],
)
def test_american(side, strike, days, rate, income):
    margin = margin_of(osi("XYZ", days, side, strike), "XYZ", 100, rate, income, iv=0.3)
    option = Option(side, strike, days, 100, 0.3, rate, income, american=True)
    delta, gamma = option.differences(option.spot, 0.05)
    sooner, later = (
        Option(side, strike, days + step, 100, 0.3, rate, income, american=True) for step in (-1, 1)
    )
    greeks = margin.greeks
    assert margin.net_asset_value / UNITS == approx(option.value(), rel=1e-4)
    assert greeks.delta / UNITS == approx(100 * delta, rel=1e-3)
    # Gamma jumps at the exercise boundary, which the 110 put of 7 days is next to.
    assert greeks.gamma / UNITS == approx(100 * gamma, rel=0.03 if days == 7 else 0.01, abs=2e-3)
    assert greeks.vega / UNITS == approx(
        option.differences(option.volatility, 1e-3)[0] / 100, rel=5e-3, abs=2e-5
    )
    assert greeks.rho / UNITS == approx(
        option.differences(option.rate, 1e-4)[0] / 100, rel=0.01, abs=5e-5
    )
    assert greeks.theta / UNITS == approx((sooner.value() - later.value()) / 2, rel=0.02, abs=2e-4)


def test_an_american_put_deep_in_the_money_is_its_stock():
    margin = margin_of(osi("XYZ", 365, "P", 200), "XYZ", 100, 0.05, iv=0.2)
    assert margin.net_asset_value == approx(UNITS * 100)
    assert (margin.greeks.delta, margin.greeks.vega, margin.greeks.theta) == (-UNITS * 100, 0, 0)


@pytest.mark.parametrize(
    ("american", "side", "strike"), list(product((0, 1), "CP", (80, 100, 125)))
)
def test_a_quote_gives_back_its_volatility(american, side, strike):
    option = Option(side, strike, 180, 100, 0.37, 0.05, 0.02, american=american)
    listing = {"root": "XYZ", "underlying": "XYZ", "style": "american" if american else "european"}
    symbol, price = osi("XYZ", 180, side, strike), option.value()
    market = (symbol, "XYZ", 100, 0.05, 0.02, [("option_class", listing)])
    quoted = margin_of(*market, bid=price - 0.05, ask=price + 0.05)
    assert quoted.net_asset_value == approx(UNITS * price, abs=0.011)
    assert quoted.greeks.vega == approx(margin_of(*market, iv=0.37).greeks.vega, rel=2e-4)


FUTURE = ("instrument", {"symbol": "ESM4", "kind": "future", "multiplier": 50, "underlying": "SPX"})


@pytest.mark.parametrize("side", "CP")
def test_option_on_a_future(side):
    listing = ("option_class", {"root": "EW", "underlying": "ESM4", "style": "european"})
    margin = margin_of(osi("EW", 60, side, 4400), "ESM4", 4500, 0.05, 0, [FUTURE, listing], iv=0.2)
    option = Option(side, 4400, 60, 4500, 0.2, 0.05, "future")
    assert_analytic(margin, option, 4500, 50 * LOT)
    assert margin.greeks.rho == approx(LOT * option.differences(option.rate, 1e-4)[0] / 2, rel=1e-6)

    listing = ("option_class", {"root": "ES", "underlying": "ESM4"})
    margin = margin_of(osi("ES", 360, side, 4400), "ESM4", 4500, 0.05, 0, [FUTURE, listing], iv=0.2)
    american = Option(side, 4400, 360, 4500, 0.2, 0.05, "future", american=True)
    assert margin.net_asset_value == approx(50 * LOT * american.value(), rel=5e-5)


@pytest.mark.parametrize(("side", "price"), list(product("CP", (-12.0, 0.0, 9.0))))
def test_bachelier(side, price):
    oil = {"symbol": "CLM4", "kind": "future", "multiplier": 1000, "negative_prices": True}
    listings = [
        ("instrument", oil),
        ("option_class", {"root": "LO", "underlying": "CLM4", "style": "european"}),
    ]
    kind = ql.Option.Call if side == "C" else ql.Option.Put

    def value(forward):
        return ql.bachelierBlackFormula(kind, 5, forward, 40 * math.sqrt(0.2), math.exp(-0.01))

    margin = margin_of(osi("LO", 73, side, 5), "CLM4", price, 0.05, 0, listings, iv=40)
    assert margin.net_asset_value == approx(1000 * LOT * value(price), abs=0.011)
    delta = (value(price + 1e-3) - value(price - 1e-3)) / 2e-3
    assert margin.greeks.delta == approx(1000 * LOT * delta * price, rel=1e-6)
    quoted = margin_of(osi("LO", 73, side, 5), "CLM4", price, 0.05, 0, listings, price=value(price))
    assert quoted.greeks.vega == approx(margin.greeks.vega, rel=1e-6)


def test_american_bachelier_against_a_tree():
    oil = {"symbol": "CLM4", "kind": "future", "multiplier": 1000, "negative_prices": True}
    listings = [("instrument", oil), ("option_class", {"root": "LO", "underlying": "CLM4"})]
    steps, step = 2000, 30 * math.sqrt(1 / 2000)
    values = np.maximum(10 - (-5 + step * np.arange(-steps, steps + 1, 2)), 0)
    for n in range(steps - 1, -1, -1):
        held = math.exp(-0.08 / steps) * (values[1:] + values[:-1]) / 2
        values = np.maximum(held, 10 - (-5 + step * np.arange(-n, n + 1, 2)))
    margin = margin_of(osi("LO", 365, "P", 10), "CLM4", -5, 0.08, 0, listings, iv=30)
    assert margin.net_asset_value == approx(1000 * LOT * values[0], rel=3e-4)


@pytest.mark.parametrize(("side", "strike"), list(product("CP", (4400, 4600))))
def test_binary(side, strike):
    listings = [("option_class", {"root": "BSZ", "underlying": "SPX", "payoff": "binary"})]
    market = (osi("BSZ", 45, side, strike), "SPX", 4500, 0.05, 0.015, listings)
    option = Option(side, strike, 45, 4500, 0.2, 0.05, 0.015, binary=True)
    assert_analytic(margin_of(*market, iv=0.2), option, 4500)
    quoted = margin_of(*market, price=option.value())
    assert quoted.greeks.delta == approx(UNITS * option.option.delta() * 4500, rel=1e-6)


def test_currency_option():
    listings = [
        ("instrument", {"symbol": "XDE", "kind": "currency"}),
        ("option_class", {"root": "XDE", "underlying": "XDE", "style": "european"}),
    ]
    margin = margin_of(osi("XDE", 90, "C", 108), "XDE", 107, 0.05, 0.037, listings, iv=0.08)
    assert_analytic(margin, Option("C", 108, 90, 107, 0.08, 0.05, 0.037), 107)


@pytest.mark.parametrize(
    ("american", "side", "strike"), list(product((0, 1), "CP", (85, 100, 110)))
)
def test_cash_dividends(american, side, strike):
    dividends = [(40, 1.5), (131, 1.5)]
    schedule = [{"ex_date": str(NOW.date() + timedelta(day)), "amount": a} for day, a in dividends]
    style = "american" if american else "european"
    listings = [
        ("dividends", {"symbol": "XYZ", "dividends": schedule}),
        ("option_class", {"root": "XYZ", "underlying": "XYZ", "style": style}),
    ]
    margin = margin_of(osi("XYZ", 150, side, strike), "XYZ", 100, 0.05, 0, listings, iv=0.25)
    option = Option(side, strike, 150, 100, 0.25, 0.05, american=american, dividends=dividends)
    # Ours go ex at midnight and QuantLib's at 16:00, which leaves 16 hours less to exercise in.
    tolerance = 4e-3 if american else 1e-4
    assert margin.net_asset_value / UNITS == approx(option.value(), rel=tolerance)
    assert margin.greeks.delta / UNITS == approx(
        100 * option.differences(option.spot, 0.5 if american else 0.01)[0], rel=tolerance
    )


@pytest.mark.parametrize(
    ("coupon", "maturity"),
    [
        (0.0, "2024-03-07"),
        (0.04625, "2025-02-28"),
        (0.03875, "2033-08-15"),
        (0.04125, "2053-08-15"),
    ],
)
def test_treasury(coupon, maturity):
    end = ql.DateParser.parseISO(maturity)
    schedule = ql.Schedule(
        TODAY - 400, end, ql.Period(6, ql.Months), ql.NullCalendar(), ql.Unadjusted,
        ql.Unadjusted, ql.DateGeneration.Backward, True,
    )  # fmt: skip
    ql.Settings.instance().evaluationDate = TODAY
    bond = ql.FixedRateBond(
        0, 100, schedule, [coupon], ql.ActualActual(ql.ActualActual.Bond, schedule)
    )

    def dirty(shift):
        days, rates = (0, 365, 3650, 20_000), (0.054, 0.054, 0.043, 0.043)
        curve = ql.ZeroCurve([TODAY + day for day in days], [r + shift for r in rates], ACT365)
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
        return bond.dirtyPrice()

    shifts = np.linspace(-0.003, 0.003, 100)
    house = House(ScenarioSet.from_columns({"curve:level": shifts}))
    house.send("instrument", symbol="T", kind="treasury", coupon=coupon, maturity=maturity)
    house.send("rates", zero_rates={"1y": 0.054, "10y": 0.043})
    margin = house.hold({"T": 1e8})
    assert margin.net_asset_value == approx(1e6 * dirty(0), abs=0.011)
    assert margin.expected_shortfall == approx(1e6 * (dirty(0) - dirty(0.003)), rel=1e-6)
    assert margin.greeks.rho == approx(1e6 * (dirty(1e-5) - dirty(-1e-5)) / 2e-3, rel=1e-6)

    house.price("T", 97.5)
    assert house.margin().net_asset_value == approx(1e6 * (97.5 + bond.accruedAmount()), abs=0.011)
