"""Each vector kernel against its plain scalar twin, scenario by scenario, far past usual inputs."""

import math
from datetime import timedelta

import numpy as np
import pytest

from marginwatch.core.pricing.options import value
from tests.house import NOW, House, fat_tailed, osi

CLASSES = {
    "european": {"style": "european"},
    "american": {},
    "dividends": {},
    "binary": {"payoff": "binary"},
    "bachelier": {"style": "european"},
    "american bachelier": {},
}
# As a share of the spot, in the worst scenario. Early exercise is interpolated in volatility.
TOLERANCES = {"european": 5e-7, "bachelier": 5e-7, "dividends": 1.5e-3}


@pytest.mark.parametrize("product", CLASSES)
def test_the_vector_kernels_equal_their_twins(product):
    random, scenarios = np.random.default_rng(7), fat_tailed("XYZ", deviation=0.06, rows=150)
    normal = "bachelier" in product
    for _ in range(40):
        days, spot = int(random.choice([3, 9, 60, 400, 3000])), 10 ** random.uniform(-1, 3.5)
        volatility = 10 ** random.uniform(-1.7, 0.5)
        if product == "dividends":  # the lattice's 192 steps are too few beyond a σ√T of 2
            volatility = min(volatility, 2 / math.sqrt(days / 365))
        away = np.clip(random.uniform(-4, 4) * volatility * math.sqrt(days / 365), -3, 3)
        symbol = osi("XYZ", days, random.choice(["C", "P"]), max(spot * math.exp(away), 0.001))
        house = House(scenarios, margin={"move_excluded_volatilities": True})
        if normal:
            house.send("instrument", symbol="XYZ", kind="future", negative_prices=True)
        if product == "dividends":
            ex_dates = [str(NOW.date() + timedelta(day)) for day in (1, 5, 96, 187)]
            schedule = [{"ex_date": day, "amount": spot / 100} for day in ex_dates]
            house.send("dividends", symbol="XYZ", dividends=schedule)
        house.send("option_class", root="XYZ", underlying="XYZ", multiplier=1, **CLASSES[product])
        house.send("rates", zero_rates={"1y": random.uniform(-0.01, 0.15)})
        house.price("XYZ", spot, dividend_yield=random.uniform(-0.05, 0.15))
        house.price(symbol, iv=min(volatility * (spot if normal else 1), 999))
        assert house.hold({symbol: 1}).unpriced == []

        exposure = house.monitor.engine.portfolios["A"].exposures["XYZ"]
        pricer, expiries = exposure.pricer, exposure.pricer.expiries
        leg, series, terms = pricer.legs[0], pricer.series[0], expiries.terms[2][0]
        spots = spot - leg["paid"] + pricer.priced.swing * np.expm1(scenarios.returns("XYZ"))
        pivots = scenarios.pivot_moves("XYZ")
        pivots, twin = np.vstack([1.57 * pivots[:3], pivots]), 0
        market = expiries.boundaries[2], expiries.dividends
        for row, weight in list(zip(leg["pivots"], leg["weights"], strict=True))[
            : leg["pivot_count"]
        ]:
            nodes = zip(spots, series["volatility"] * np.exp(pivots[row]), strict=True)
            twin += weight * np.array([value(series, terms, *node, *market) for node in nodes])
        error = np.abs(exposure.pnl()[:150] - (twin - leg["value"])).max()
        scale = 1 if product == "binary" else max(np.abs(spots).max(), series["strike"], twin.max())
        assert error <= scale * TOLERANCES.get(product, 5e-4), (symbol, spot, volatility)
