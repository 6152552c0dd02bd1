"""Moves for a name that has none of its own, derived from the market's.

Nothing here draws random numbers: a stored set must give the same moves under any NumPy.
"""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from ...schemas.config.scenarios import DefaultNameSettings
from ..arrays import Floats

TRADING_DAYS = 252


def name_seed(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little")


def shuffled_order(name: str, count: int) -> NDArray[np.intp]:
    """A permutation of `count` rows that depends on `name` alone (SplitMix64 keys, sorted)."""
    keys = np.arange(count, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    keys += np.uint64(name_seed(name))
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(multiplier)
    return np.argsort(keys ^ (keys >> np.uint64(31)), kind="stable")


def own_shocks(name: str, count: int) -> Floats:
    """Fat-tailed shocks of variance 1, which are independent of any other name's."""
    return _fat_tailed_shocks(count)[shuffled_order(name, count)]


def default_returns(
    symbol: str, market: Floats | None, count: int, rows: int, rule: DefaultNameSettings
) -> Floats:
    """volatility × (ρ·market shock + √(1 − ρ²)·own shock); in stress rows, beta × the market."""
    volatility = rule.volatility * np.sqrt(2 / TRADING_DAYS)
    shocks = own_shocks(symbol, count)
    if market is None:
        return np.concatenate([volatility * shocks, np.full(rows - count, -4 * volatility)])
    market_volatility = _root_mean_square(market[:count])
    if market_volatility > 0:
        volatility = max(volatility, rule.market_multiple * market_volatility)
        shocks *= np.sqrt(1 - rule.correlation**2)
        shocks += rule.correlation * market[:count] / market_volatility
    return np.concatenate([volatility * shocks, rule.stress_beta * market[count:]])


def borrowed_pivots(
    symbol: str, returns: Floats, source: Floats, pivots: Floats, count: int, *, equity: bool
) -> Floats:
    """|ρ| × the source's pivot moves + √(1 − ρ²) × its moves in another scenario.

    ρ is the correlation of the two names' returns. For an equity the other scenario is the one
    where the source's return ranks as the name's residual does here, so its volatility rises as
    its own price falls, as strongly as the source's does. For anything else it is arbitrary.
    No move exceeds the source's largest, and stress rows take the source's moves whole.
    """
    own, theirs = returns[:count], source[:count]
    sizes = _root_mean_square(own) * _root_mean_square(theirs)
    if sizes == 0:
        return pivots
    correlation = float(np.clip(np.mean(own * theirs) / sizes, -1, 1))
    if equity:
        residual = own - theirs * np.mean(own * theirs) / np.mean(theirs**2)
        other = np.empty(count, dtype=np.intp)
        other[np.argsort(residual, kind="stable")] = np.argsort(theirs, kind="stable")
    else:
        other = shuffled_order(symbol, count)
    moves = pivots.copy()
    moves[:, :count] *= abs(correlation)
    moves[:, :count] += np.sqrt(1 - correlation**2) * pivots[:, other]
    return np.clip(moves, pivots.min(axis=1, keepdims=True), pivots.max(axis=1, keepdims=True))


def _fat_tailed_shocks(count: int) -> Floats:
    """Evenly spaced quantiles of Student's t with 4 degrees (a closed form), at variance 1."""
    if count == 1:
        return np.array([-1.0])  # the median would be no move at all
    levels = (np.arange(count) + 0.5) / count
    root = np.sqrt(4 * levels * (1 - levels))
    excess = np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0)
    shocks = np.sign(levels - 0.5) * np.sqrt(excess)
    return shocks / _root_mean_square(shocks)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
