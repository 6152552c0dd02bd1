"""The plain twin of the compiled kernels: every European series in every scenario, in NumPy.

It reads like the method and shares no code with the fast path. Tests hold the two equal, and the
benchmarks measure against it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats

_TENORS = np.array([9.0, 30.0, 91.0, 365.0])


class EuropeanBook(NamedTuple):
    """Options on one underlying, an element a series."""

    units: Floats  # quantity × multiplier
    sign: Floats  # +1 for a call, -1 for a put
    strike: Floats
    volatility: Floats
    years: Floats
    rate: Floats
    carry: Floats  # the rate less the dividend yield


class MarketMoves(NamedTuple):
    """What the scenarios do to the book's market. The last axis of each array is the scenario."""

    returns: Floats  # to the horizon
    pivots: Floats  # log volatility moves: 9 days, 1 month, 3 months and 1 year, by three deltas
    returns_until: Callable[[float], Floats]  # to an expiry so many years away, within the horizon
    yield_changes: Callable[[float], Floats] | None = None  # at a tenor in years


def pivot_weights(days: float, call_delta: float) -> Floats:
    """The share of a series' quantity that each of the twelve pivots moves."""
    by_tenor = [np.interp(-(days**-0.5), -(_TENORS**-0.5), row) for row in np.eye(4)]
    linear = np.array([np.interp(call_delta, [0.25, 0.5, 0.75], row) for row in np.eye(3)])
    return np.outer(by_tenor, 3 * linear**2 - 2 * linear**3).ravel()


def full_revaluation(
    book: EuropeanBook, spot: float, horizon_years: float, moves: MarketMoves
) -> Floats:
    """P&L by scenario: the value at the horizon, at S·e^r and σ·e^v, less the value now.

    Series settle in cash. Rates act through rho, with the forward rising as the rate does.
    """
    spots, factors = spot * np.exp(moves.returns), np.exp(moves.pivots)
    pnl = np.zeros(len(spots))
    for units, sign, strike, volatility, years, rate, carry in zip(*book, strict=True):
        now, call_delta = _black_scholes(sign, spot, strike, volatility, years, rate, carry)
        if years <= horizon_years:
            later = np.maximum(sign * (spot * np.exp(moves.returns_until(years)) - strike), 0)
        else:
            weights, left = pivot_weights(years * 365, float(call_delta)), years - horizon_years
            later = sum(
                weight
                * _black_scholes(sign, spots, strike, volatility * factor, left, rate, carry)[0]
                for weight, factor in zip(weights, factors, strict=True)
                if weight
            )
        pnl += units * (later - now)
        if moves.yield_changes:
            asset = (call_delta - (sign < 0)) * spot * np.exp((carry - rate) * years)
            pnl += units * years * (asset - now) * moves.yield_changes(years)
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
