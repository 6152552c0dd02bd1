"""Tests of a risk measure against the losses that followed.

All but `pooled_rate` take days that do not overlap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, chdtrc, xlogy

from ..arrays import Floats

Flags = NDArray[np.bool_]
_SIMULATED_HISTORIES = 20_000
_DOUBT = 0.05  # the chance left outside each bound on a rate


def kupiec_p(exceeded: Flags, rate: float) -> float:
    """The likelihood-ratio test that exceedances come at `rate`. Too few fail it, like too many."""
    hits = int(exceeded.sum())
    misses = len(exceeded) - hits
    stated = xlogy(hits, rate) + xlogy(misses, 1 - rate)
    return _p_value(_best_likelihood(misses, hits) - stated)


def christoffersen_p(exceeded: Flags) -> float:
    """The likelihood-ratio test that an exceedance is no likelier straight after another."""
    pairs = np.bincount(2 * exceeded[:-1] + exceeded[1:], minlength=4).reshape(2, 2)
    apart = _best_likelihood(*pairs[0]) + _best_likelihood(*pairs[1])
    return _p_value(apart - _best_likelihood(*pairs.sum(axis=0)))


def shortfall_test(
    losses: Floats, value_at_risk: Floats, shortfall: Floats, rate: float
) -> tuple[float, float] | None:
    """Acerbi and Szekely's second statistic, and the chance of one so low; None with no risk.

    Z = 1 − Σ loss / ES over the exceedances / (days × rate). It is 0 for a right model, negative
    where ES is too small, and 1 with no exceedance. The chance is simulated, with exceedances at
    `rate` and each one's excess over VaR exponential, with the mean that the model stated.
    """
    at_risk = shortfall > 0
    if not at_risk.any():
        return None
    losses, value_at_risk, shortfall = losses[at_risk], value_at_risk[at_risk], shortfall[at_risk]
    observed = float(np.sum((losses / shortfall)[losses > value_at_risk]))
    generator = np.random.default_rng(0)
    counts = generator.binomial(len(losses), rate, _SIMULATED_HISTORIES)
    thresholds = generator.choice(value_at_risk / shortfall, counts.sum())
    ratios = thresholds + (1 - thresholds) * generator.exponential(size=len(thresholds))
    histories = np.repeat(np.arange(_SIMULATED_HISTORIES), counts)
    simulated = np.bincount(histories, ratios, _SIMULATED_HISTORIES)
    return 1 - observed / (len(losses) * rate), float(np.mean(simulated >= observed))


class PooledRate(NamedTuple):
    rate: float
    lowest: float  # each bound holds with 95% confidence
    highest: float


def pooled_rate(exceedances: Floats, trials: Floats, independent_days: int) -> PooledRate:
    """The rate of exceedances among trials that are not independent, given their counts by day.

    The bounds are Clopper and Pearson's, on an effective number of trials. That is at most
    `independent_days`, the days whose losses do not overlap, however many trials a day has. It is
    fewer if exceedances cluster, by the variance between runs of √days (as in Korn and Graubard).
    """
    rate, effective = float(exceedances.sum() / trials.sum()), float(independent_days)
    starts = np.arange(0, len(trials), math.isqrt(len(trials)))
    surpluses = np.add.reduceat(exceedances - rate * trials, starts)
    if len(starts) > 1 and surpluses.any():
        variance = len(starts) * np.var(surpluses, ddof=1) / trials.sum() ** 2
        effective = min(effective, rate * (1 - rate) / float(variance))
    hits, misses = rate * effective, (1 - rate) * effective
    lowest = float(betaincinv(hits, misses + 1, _DOUBT)) if hits else 0.0
    highest = float(betaincinv(hits + 1, misses, 1 - _DOUBT)) if misses else 1.0
    return PooledRate(rate, lowest, highest)


def _best_likelihood(misses: int, hits: int) -> float:
    """The log likelihood at the observed rate."""
    days = max(misses + hits, 1)
    return float(xlogy(hits, hits / days) + xlogy(misses, misses / days))


def _p_value(gain_in_likelihood: float) -> float:
    return float(chdtrc(1, max(2 * gain_in_likelihood, 0.0)))
