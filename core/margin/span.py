"""SPAN, for segregated futures accounts."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...schemas.config.span import Commodity, SpanSettings
from ..arrays import Floats, Indices
from ..compiled import kernel
from ..pricing.formulas import BACHELIER, BINARY
from ..pricing.options import LOWEST_SPOT, value
from ..pricing.terms import Records
from . import tally as t
from .legs import LINEAR, UNPRICED
from .valuation import Valuation

_PRICE_MOVES = np.repeat([0, 1 / 3, -1 / 3, 2 / 3, -2 / 3, 1, -1], 2)
_VOLATILITY_MOVES = np.append(np.tile([1.0, -1.0], 7), [0.0, 0.0])
_LOWEST_VOLATILITY = 1e-3


def _commodity(name: str, settings: SpanSettings) -> Commodity:
    return settings.commodities.get(name, settings.default)


def scan_moves(valuation: Valuation) -> tuple[Floats, Floats]:
    """The 16 scenarios' moves in price and in volatility."""
    settings = valuation.config.span
    commodity = _commodity(valuation.lineage[-1], settings)
    size = abs(valuation.spot or 0.0)
    if valuation.instrument.negative_prices:
        size = max(size, valuation.config.margin.price_move_floor)
    scan = max(commodity.price_scan * size, commodity.price_scan_points)
    ranges = np.append(_PRICE_MOVES, [settings.extreme_move, -settings.extreme_move])
    return scan * ranges, commodity.volatility_scan * _VOLATILITY_MOVES


def option_risk_array(valuation: Valuation, rows: Indices, quantities: Floats) -> Floats:
    """The losses of some option positions in the 16 scenarios, at today's time to expiry."""
    assert valuation.spot is not None, "without a price no leg is priced"
    return _losses(
        rows, quantities, valuation.legs, valuation.series, valuation.terms[0], valuation.spot,
        valuation.swing, valuation.normal_point, *scan_moves(valuation), valuation.tables,
        valuation.dividends,
    )  # fmt: skip


@kernel
def _losses(
    rows: Indices,
    quantities: Floats,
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
) -> Floats:
    losses = np.zeros(len(price_moves))
    for index in range(len(rows)):
        leg, series = legs[rows[index]], all_series[rows[index]]
        if leg.route == UNPRICED or quantities[index] == 0:
            continue
        for scan in range(len(price_moves)):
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
            losses[scan] -= quantities[index] * gain
    return losses


def span_charge(tallies: Iterable[tuple[str, Floats]], settings: SpanSettings) -> dict[str, float]:
    """The parts of the charge, and their `total`, from each month's commodity and tally."""
    months: dict[str, list[Floats]] = defaultdict(list)
    for name, tally in tallies:
        months[name].append(tally)
    scanning, calendar, minimum, deltas, unit_risks = {}, {}, {}, {}, {}
    for name, held in months.items():
        commodity, tally = _commodity(name, settings), np.add.reduce(held)
        losses = tally[t.RISK_ARRAY]
        scanning[name] = max(0.0, losses[:14].max(), settings.extreme_cover * losses[14:].max())
        long = sum(max(month[t.DELTA], 0.0) for month in held)
        short = long - tally[t.DELTA]
        calendar[name] = commodity.calendar_charge * min(long, short)
        minimum[name] = commodity.short_option_minimum * tally[t.SHORT_OPTIONS]
        deltas[name] = tally[t.DELTA]
        if deltas[name]:
            # Only price risk earns a credit, and a dollar of delta has no more than a future's.
            future_risk = abs(losses[10:12].sum() - losses[12:14].sum()) / 4
            unit_risks[name] = min(scanning[name], future_risk) / abs(deltas[name])

    credits = dict.fromkeys(months, 0.0)
    for credit in settings.credits:
        first, second = (deltas.get(name, 0.0) for name in credit.between)
        if first * second < 0:
            spread = min(abs(first), abs(second))
            for name in credit.between:
                credits[name] += credit.rate * spread * unit_risks[name]
                deltas[name] -= np.copysign(spread, deltas[name])

    total = sum(
        max(scanning[name] + calendar[name] - credits[name], minimum[name]) for name in months
    )
    parts = {
        "scanning_risk": scanning,
        "calendar_charge": calendar,
        "inter_commodity_credit": credits,
        "short_option_minimum": minimum,
    }
    return {part: float(sum(by_name.values())) for part, by_name in parts.items()} | {
        "total": float(total)
    }
