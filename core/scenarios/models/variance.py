"""A risk factor's variance from day to day: forecast, smoothed and floored.

    smoothed(t) = smoothing × smoothed(t − 1) + (1 − smoothing) × forecast(t)

It is worked out with the fitted parameters and with the settings' fixed ones, and the larger
counts. A fit to 500 calm days often finds no reaction to a move, or none to a rise, and would
then sit still through a squeeze.
"""

from datetime import date
from math import sqrt
from typing import NamedTuple

from msgspec.structs import replace
from scipy.signal import lfilter

from ....schemas.config.scenarios import ScenarioSettings
from ..history.daily_moves import DailyMoves
from ..metadata import Fit, Variance
from .garch import assumed_fit, fit_moves, variances


class DampedFit(NamedTuple):
    fit: Fit  # which simulates at the variance below
    variance: Variance


def damped_fit(window: DailyMoves, settings: ScenarioSettings) -> DampedFit:
    fit = fit_moves(window.values, settings)
    start = variance_at_rest(fit, window.dates[0].item())
    if not settings.variance_floor:
        start = replace(start, floor=0.0)
    variance = variance_after(start, fit, window, settings)
    return DampedFit(replace(fit, variance=variance.simulated), variance)


def variance_at_rest(fit: Fit, day: date) -> Variance:
    """Everything at the sample variance."""
    level = fit.sample_variance
    return Variance(last_day=day, forecasts=(level, level), smoothed=(level, level), floor=level)


def variance_after(
    start: Variance, fit: Fit | None, moves: DailyMoves, settings: ScenarioSettings
) -> Variance:
    """After further moves. A name on the default has no fit, and its level is its floor."""
    if not moves:
        return start
    fixed = assumed_fit(sqrt(fit.sample_variance if fit else start.floor), 0.0, settings)
    keep = settings.damping.smoothing

    def advanced(model: Fit, forecast: float, smoothed: float) -> tuple[float, float]:
        forecasts = variances(model, moves.values, forecast)[1:]
        path, _ = lfilter([1 - keep], [1, -keep], forecasts, zi=[keep * smoothed])
        return float(forecasts[-1]), float(path[-1])

    first, second = map(advanced, (fit or fixed, fixed), start.forecasts, start.smoothed)
    return Variance(
        last_day=moves.last_day,
        forecasts=(first[0], second[0]),
        smoothed=(first[1], second[1]),
        floor=start.floor,
    )
