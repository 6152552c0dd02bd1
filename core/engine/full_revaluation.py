"""The plain twin of the compiled kernels: every European series in every scenario, in NumPy.

It reads like the method and shares no code with the fast path. Tests hold the two equal, and the
benchmarks measure against it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats


class EuropeanBook(NamedTuple):
    """Options on one underlying, an element a series."""

    units: Floats  # quantity × multiplier
    sign: Floats  # +1 for a call, -1 for a put
    strike: Floats
    volatility: Floats
    years: Floats
    rate: Floats
    carry: Floats  # the rate less the dividend yield


def full_revaluation(
    book: EuropeanBook, spot: float, horizon_years: float, returns: Floats, pivots: Floats
) -> Floats:
    """P&L by scenario: the value at the horizon, at S·e^r and σ·e^v, less the value now.

    `pivots` has the nine rows of log volatility moves.
    """
    spots, factors = spot * np.exp(returns), np.exp(pivots)
    pnl = np.zeros(len(returns))
    for units, sign, strike, volatility, years, rate, carry in zip(*book, strict=True):
        now, call_delta = _black_scholes(sign, spot, strike, volatility, years, rate, carry)
        tenor = 0 if years * 365 < 60 else 1 if years * 365 < 182 else 2
        delta = 0 if call_delta < 0.375 else 1 if call_delta <= 0.625 else 2
        if years <= horizon_years:
            later = np.maximum(sign * (spots - strike), 0)
        else:
            moved, left = volatility * factors[3 * tenor + delta], years - horizon_years
            later, _ = _black_scholes(sign, spots, strike, moved, left, rate, carry)
        pnl += units * (later - now)
    return pnl


def _black_scholes(
    sign: float,
    spot: Floats | float,
    strike: float,
    volatility: Floats | float,
    years: float,
    rate: float,
    carry: float,
) -> tuple[Floats, Floats]:
    """The value, and N(d₁)."""
    forward, spread = spot * np.exp(carry * years), volatility * np.sqrt(years)
    d1 = np.log(forward / strike) / spread + spread / 2
    asset = ndtr(sign * d1)
    value = sign * np.exp(-rate * years) * (forward * asset - strike * ndtr(sign * (d1 - spread)))
    return value, asset if sign > 0 else 1 - asset
