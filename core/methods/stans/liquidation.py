"""The liquidation cost of SR-OCC-2019-004: what crossing the spreads to close an account costs."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ....schemas.config.liquidation import LiquidationSettings
from ...calendar import new_york_date
from ...engine.exposure import Exposure
from ...engine.kernels import totals as t
from .kernels import MINIMUM_COST, vega_cost
from .liquidity import liquidity_of

_VEGA_BUCKETS = slice(t.WIDTH, t.WIDTH + MINIMUM_COST)


class Costs(NamedTuple):
    """One sub-portfolio's costs, concentration included."""

    vega: float  # with the sign of its net vega
    delta: float


def _concentration(days_of_volume: float, settings: LiquidationSettings) -> float:
    """Step 5."""
    return max(days_of_volume, 1.0) ** settings.concentration_power


def sub_portfolio_costs(exposures: Mapping[str, Exposure], settings: LiquidationSettings) -> Costs:
    """`exposures` are one sub-portfolio's, by underlying."""
    underlying = exposures[min(exposures)].underlying
    liquidity = liquidity_of(underlying, settings)
    totals, *others = (exposure.totals for exposure in exposures.values())
    totals = sum(others, totals)
    vega, gross = vega_cost(totals[_VEGA_BUCKETS], liquidity.vega_costs, liquidity.correlations)
    vega *= _concentration(gross / liquidity.vega_notional, settings)
    if underlying.product.is_valued_off_the_curve:
        return Costs(vega, _treasury_cost(exposures.values(), settings))
    delta = abs(sum(_delta(one) * one.underlying.leverage for one in exposures.values()))  # step 4
    factor = _concentration(delta / liquidity.delta_notional, settings)
    return Costs(vega, delta * liquidity.delta_spread * factor)


def _delta(exposure: Exposure) -> float:
    return float(exposure.totals[t.DELTA] + exposure.totals[t.PLEDGED_DELTA])


def _treasury_cost(exposures: Iterable[Exposure], settings: LiquidationSettings) -> float:
    """Step 4 for Treasuries: net DV01 times the yield spread, in six buckets of maturity."""
    dv01s = [0.0] * len(settings.treasury_spreads)
    for exposure in exposures:
        if priced := exposure.pricer.priced:
            today = new_york_date(exposure.pricer.as_of)
            years = ((exposure.underlying.instrument.maturity or today) - today).days / 365
            bucket = bisect_right(settings.treasury_edges, years)
            dv01s[bucket] += _delta(exposure) * priced.valuation.duration / 10_000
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
