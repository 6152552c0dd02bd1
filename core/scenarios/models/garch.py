"""One factor's model: clustering, asymmetric volatility and fat, skewed tails."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from arch.univariate import GARCH, SkewStudent, ZeroMean
from scipy.signal import lfilter

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ..history.daily_moves import DailyMoves
from ..metadata import Fit

_MOST_DEGREES = 300.0
_MOST_SKEW = 0.9  # at 1 one tail vanishes
_PAIRINGS = 8  # second-day shocks that each first-day shock meets


class _BoundedSkewStudent(SkewStudent):
    """Near 2 degrees the variance hides beyond any quantile that is simulated."""

    def __init__(self, least_degrees: float) -> None:
        super().__init__()
        self._least_degrees = least_degrees

    def bounds(self, resids: Any) -> list[tuple[float, float]]:
        return [(self._least_degrees, _MOST_DEGREES), (-_MOST_SKEW, _MOST_SKEW)]


def fit_moves(moves: Floats, settings: ScenarioSettings) -> Fit:
    """GJR-GARCH(1,1) with no drift, by maximum likelihood. `moves` must not all be zero."""
    rule = settings.garch
    sample_variance = float(np.mean(moves**2))
    found = None
    if len(moves) >= rule.least_days:
        found = _estimate(moves / np.sqrt(sample_variance), rule.least_degrees)
    omega, alpha, gamma, beta, degrees, skew = found or _default_parameters(settings)
    omega *= sample_variance
    forecast = float(_recursion(omega, alpha, gamma, beta, moves, sample_variance)[-1])
    return Fit(
        omega=omega,
        alpha=alpha,
        gamma=gamma,
        beta=beta,
        degrees=degrees,
        skew=skew,
        forecast_variance=forecast,
        sample_variance=sample_variance,
        variance=max(forecast, sample_variance) if settings.variance_floor else forecast,
        days=len(moves),
        estimated=found is not None,
        largest_shock=rule.largest_shock,
    )


def assumed_fit(volatility: float, skew: float, settings: ScenarioSettings) -> Fit:
    """A model for a factor that has no history: the default parameters at this volatility."""
    omega, alpha, gamma, beta, degrees, _ = _default_parameters(settings)
    variance = volatility**2
    return Fit(
        omega=omega * variance,
        alpha=alpha,
        gamma=gamma,
        beta=beta,
        degrees=degrees,
        skew=skew,
        forecast_variance=variance,
        sample_variance=variance,
        variance=variance,
        days=0,
        estimated=False,
        largest_shock=settings.garch.largest_shock,
    )


def variances(fit: Fit, moves: Floats, first: float) -> Floats:
    """The variance forecast for each day of `moves`, from `first`, and for the day after."""
    return _recursion(fit.omega, fit.alpha, fit.gamma, fit.beta, moves, first)


def devolatised(fit: Fit, moves: DailyMoves) -> DailyMoves:
    forecasts = variances(fit, moves.values, fit.sample_variance)[:-1]
    return DailyMoves(moves.dates, moves.values / np.sqrt(forecasts))


def two_day_quantiles(fit: Fit, count: int) -> Floats:
    """`count` evenly spaced quantiles of the sum of two days' moves, ascending.

    The first day has the floored variance, and its shock sets the second day's as the model
    says, around the same level. Shocks are paired on a lattice, so there is no sampling noise.
    """
    levels = (np.arange(count) + 0.5) / count
    shocks = np.asarray(SkewStudent().ppf(levels, [fit.degrees, fit.skew]))
    if fit.largest_shock is not None:
        shocks = np.clip(shocks, -fit.largest_shock, fit.largest_shock)
    reaction = (fit.alpha + fit.gamma * (shocks < 0)) * shocks**2
    second_volatility = np.sqrt(np.maximum(1 + reaction - reaction.mean(), 0))
    sums = np.sort(shocks + second_volatility * shocks[_pairings(count)], axis=None)
    return np.sqrt(fit.variance) * sums.reshape(count, _PAIRINGS).mean(axis=1)


@lru_cache(maxsize=1)
def _pairings(count: int) -> Any:
    golden = np.arange(count) * (np.sqrt(5) - 1) / 2
    shifts = (np.arange(_PAIRINGS)[:, None] + 0.5) / _PAIRINGS
    return np.argsort(np.argsort((golden + shifts) % 1, axis=1), axis=1)


def _default_parameters(settings: ScenarioSettings) -> list[float]:
    rule = settings.garch
    beta = rule.persistence - rule.reaction
    return [1 - rule.persistence, rule.reaction, 0.0, beta, rule.least_degrees, 0.0]


def _estimate(moves: Floats, least_degrees: float) -> list[float] | None:
    """The six parameters for moves of variance 1, or None if the search fails."""
    model = ZeroMean(
        moves,
        volatility=GARCH(p=1, o=1, q=1),
        distribution=_BoundedSkewStudent(least_degrees),
        rescale=False,
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about trial steps; the outcome is checked below
        result = model.fit(disp="off", show_warning=False, backcast=1.0)
    found = np.asarray(result.params)
    if result.convergence_flag != 0 or not np.isfinite(found).all():
        return None
    omega, alpha, gamma, beta, degrees, skew = map(float, found)
    # The optimiser may stop a rounding error outside its constraints.
    alpha = max(alpha, 0.0)
    return [max(omega, 1e-8), alpha, max(gamma, -alpha), max(beta, 0.0), degrees, skew]


def _recursion(
    omega: float, alpha: float, gamma: float, beta: float, moves: Floats, first: float
) -> Floats:
    news = omega + (alpha + gamma * (moves < 0)) * moves**2
    return np.asarray(lfilter([1.0], [1.0, -beta], np.concatenate([[first], news])))
