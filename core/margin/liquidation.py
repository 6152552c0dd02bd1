"""The liquidation cost of SR-OCC-2019-004: what crossing the spreads to close an account costs."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.config.liquidation import (
    BUCKETS,
    DEFAULT_CLASSES,
    DEFAULT_SYMBOLS,
    LiquidationSettings,
    LiquidityClass,
)
from ..arrays import Floats
from ..calendar import new_york_date
from ..compiled import kernel
from ..market.reference import Reference
from . import tally as t
from .exposure import Exposure
from .valuation import Valuation

TREASURIES = "TREASURIES"
_CLASS_OF_KIND = {"index": "other_index", "currency": "currency", "treasury": "treasury_etf"}


class Liquidity(NamedTuple):
    """The grids of one sub-portfolio."""

    vega_costs: Floats  # dollars for one dollar of vega, by bucket
    correlations: Floats  # between buckets
    vega_notional: float
    delta_spread: float
    delta_notional: float


class Costs(NamedTuple):
    """One sub-portfolio's costs, concentration included."""

    vega: float  # with the sign of its net vega
    delta: float


def sub_portfolio(valuation: Valuation) -> str:
    """Step 1: SPX, XSP, SPY and ES net in one; so do all Treasuries."""
    return TREASURIES if valuation.instrument.kind == "treasury" else valuation.lineage[-1]


def vega_grid_of(liquidity: LiquidityClass, settings: LiquidationSettings) -> Floats:
    """A class's own grid, or else its multiple of the base grid."""
    return np.array(liquidity.vega_grid or liquidity.vega_scale * np.array(settings.vega_grid))


def liquidity_of(valuation: Valuation, reference: Reference) -> Liquidity:
    """Step 6: the class is the configured one, else the listed one, else that of its kind."""
    settings, name = valuation.config.liquidation, sub_portfolio(valuation)
    listed = [reference.instrument(symbol) for symbol in reversed(valuation.lineage)]
    classes = DEFAULT_CLASSES | settings.classes
    candidates = (
        settings.symbols.get(name)
        if settings.symbols.get(name) != DEFAULT_SYMBOLS.get(name)
        else None,
        *(one.liquidity_class for one in listed),
        DEFAULT_SYMBOLS.get(name),
        _CLASS_OF_KIND.get(listed[0].kind),
        "energy" if valuation.instrument.energy else None,
    )
    liquidity = classes[next((one for one in candidates if one in classes), settings.default_class)]
    grid = vega_grid_of(liquidity, settings)
    stated = (settings.vega_notionals.get(name), *(one.vega_notional for one in listed))
    return Liquidity(
        vega_costs=100 * grid.ravel(),  # vega is for one point, a hundredth
        correlations=_correlations(
            settings.tenor_correlation, settings.delta_correlation, liquidity.correlation_scale
        ),
        vega_notional=next((one for one in stated if one), liquidity.vega_notional),
        delta_spread=liquidity.delta_spread,
        delta_notional=liquidity.delta_notional,
    )


@lru_cache(maxsize=64)
def _correlations(by_tenor: float, by_delta: float, scale: float) -> Floats:
    steps = np.abs(np.subtract.outer(np.arange(BUCKETS), np.arange(BUCKETS)))
    correlations = scale * np.kron(by_tenor**steps, by_delta**steps).astype(np.float64)
    np.fill_diagonal(correlations, 1.0)
    return correlations


@kernel
def _vega_cost(vegas: Floats, costs: Floats, correlations: Floats) -> tuple[float, float]:
    """Step 2: √(cᵀρc) over the buckets, signed as their sum; and the gross bucket vega."""
    square = net = gross = 0.0
    for i in range(len(vegas)):
        if vegas[i] != 0:
            together = 0.0
            for j in range(len(vegas)):
                together += correlations[i, j] * vegas[j] * costs[j]
            square += vegas[i] * costs[i] * together
            net += vegas[i] * costs[i]
            gross += abs(vegas[i])
    return math.copysign(math.sqrt(max(square, 0.0)), net), gross


def _concentration(days_of_volume: float, settings: LiquidationSettings) -> float:
    """Step 5."""
    return max(days_of_volume, 1.0) ** settings.concentration_power


def sub_portfolio_costs(
    exposures: Sequence[Exposure], liquidity: Liquidity, settings: LiquidationSettings
) -> Costs:
    tally = exposures[0].tally
    for exposure in exposures[1:]:
        tally = tally + exposure.tally
    vega, gross = _vega_cost(tally[t.VEGA_BUCKETS], liquidity.vega_costs, liquidity.correlations)
    vega *= _concentration(gross / liquidity.vega_notional, settings)
    if exposures[0].valuation.instrument.kind == "treasury":
        return Costs(vega, _treasury_cost(exposures, settings))
    delta = abs(float(tally[t.DELTA] + tally[t.PLEDGED_DELTA]))  # step 4
    factor = _concentration(delta / liquidity.delta_notional, settings)
    return Costs(vega, delta * liquidity.delta_spread * factor)


def _treasury_cost(exposures: Sequence[Exposure], settings: LiquidationSettings) -> float:
    """Step 4 for Treasuries: net DV01 times the yield spread, in six buckets of maturity."""
    dv01s = [0.0] * len(settings.treasury_spreads)
    for exposure in exposures:
        bond = exposure.valuation
        today = new_york_date(bond.as_of)
        years = ((bond.instrument.maturity or today) - today).days / 365
        delta = float(exposure.tally[t.DELTA] + exposure.tally[t.PLEDGED_DELTA])
        dv01s[bisect_right(settings.treasury_edges, years)] += delta * bond.duration / 10_000
    return sum(
        abs(dv01) * spread for dv01, spread in zip(dv01s, settings.treasury_spreads, strict=True)
    )


def liquidation_cost(
    costs: Sequence[Costs], minimum: float, settings: LiquidationSettings
) -> tuple[float, float]:
    """The account's vega cost, at least `minimum` (step 3), and its delta cost."""
    if not costs:
        return 0.0, 0.0
    vegas, deltas = zip(*costs, strict=True)
    apart, together = math.hypot(*vegas) ** 2, sum(vegas) ** 2
    variance = max(apart + rho * (together - apart) for rho in settings.cross_correlations)
    return max(math.sqrt(max(variance, 0.0)), minimum), sum(deltas)
