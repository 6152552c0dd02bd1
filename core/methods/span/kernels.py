"""The losses of options in SPAN's scenarios, at today's time to expiry."""

from ...arrays import Floats, Indices
from ...compiled import kernel
from ...engine.kernels.legs import LINEAR, UNPRICED
from ...engine.kernels.totals import LONG, SHORT
from ...pricing.formulas import BACHELIER, BINARY
from ...pricing.options import LOWEST_SPOT, value
from ...pricing.terms import Records

# The totals that SPAN adds to the engine's: the loss in each scenario, and then the short options.
SCENARIOS = SHORT_OPTIONS = 16
EXTRA_TOTALS = SHORT_OPTIONS + 1

_LOWEST_VOLATILITY = 1e-3


@kernel
def sum_risk_array(
    extra: Floats,
    rows: Indices,
    sizes: Floats,
    legs: Records,
    all_series: Records,
    all_terms: Records,
    spot: float,
    swing: float,
    normal_point: float,
    price_moves: Floats,
    volatility_moves: Floats,
    tables: Floats,
    dividends: Floats,
) -> None:
    for index in range(len(rows)):
        leg, series = legs[rows[index]], all_series[rows[index]]
        quantity = sizes[index, LONG] - sizes[index, SHORT]
        if leg.route != UNPRICED and leg.route != LINEAR:
            extra[SHORT_OPTIONS] += sizes[index, SHORT]
        if leg.route == UNPRICED or quantity == 0:
            continue
        for scan in range(SCENARIOS):
            gain = series.units * leg.slope * price_moves[scan] / swing
            if leg.route != LINEAR and all_terms[series.expiry].years <= 0:
                payoff = max(series.sign * (spot + price_moves[scan] - series.strike), 0.0)
                gain = series.units * payoff - leg.value if series.model != BINARY else 0.0
            elif leg.route != LINEAR:
                price, point = spot + price_moves[scan], normal_point
                if series.model != BACHELIER:
                    price, point = max(price, spot * LOWEST_SPOT), 1.0
                moved = series.volatility + point * volatility_moves[scan]
                volatility = max(moved, point * _LOWEST_VOLATILITY)
                worth = value(
                    series, all_terms[series.expiry], price, volatility, tables, dividends
                )
                gain = series.units * worth - leg.value
            extra[scan] -= quantity * gain
