"""Fitting one root: the curve's level, and then each tenor against its neighbour.

A calendar spread is a small difference of large moves. Fitted one by one and joined by a copula,
tenors would get that difference only as an accident of their fits. Here it has a model of its own.
"""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ...history import FuturesHistory
from ..history.daily_moves import DailyMoves
from ..metadata import Fit, FuturesRoot, Tenor, Variance
from ..models.garch import assumed_fit, fit_moves
from ..models.variance import variance_after, variance_at_rest
from .tenors import (
    LEVEL_TENOR,
    NEAREST_MONTH,
    TENORS,
    ContractMoves,
    contract_moves,
    median_prices,
    position,
    rows_of,
    weights,
)

_REACHED = 0.8  # the share of days on which contracts must reach a tenor for it to be measured
_LARGEST_MULTIPLE = 2.0
_TRIMMINGS, _BETA_PASSES = 10, 3
_DEVIATION_PER_SIZE = np.sqrt(np.pi / 2)  # of a normal distribution


@dataclass(frozen=True)
class FittedRoot:
    model: FuturesRoot
    moves: dict[int, DailyMoves]  # over the window, by measured tenor
    shocks: dict[int, DailyMoves]  # likewise, as they were fitted
    variances: dict[int, Variance]


def needs_price_changes(history: FuturesHistory, settings: ScenarioSettings) -> bool:
    """True if half of the curve has been at or below zero within the window."""
    return bool((median_prices(rows_of(history, slice(-settings.days - 1, None))) <= 0).any())


def fit_root(history: FuturesHistory, settings: ScenarioSettings) -> FittedRoot | str:
    """Its model; or, if it can have none, the little that its history has."""
    if not len(history.dates):
        return "no price yet"
    absolute = needs_price_changes(history, settings)
    recent = rows_of(history, slice(-max(settings.days, settings.damping.floor_days) - 1, None))
    long_run = contract_moves(recent, settings.futures, absolute=absolute)
    window = long_run.last(settings.days)
    if len(window) < settings.least_days:
        return f"{len(window)} days of two or more contracts, of the {settings.least_days} needed"
    reach = np.quantile([days[-1] for days, _ in window.curves()], 1 - _REACHED)
    measured = [days for days in TENORS if days <= max(reach, NEAREST_MONTH)]
    level_days = min(LEVEL_TENOR, measured[-1])
    moves = dict(zip(measured, window.at_tenors(measured).T, strict=True))
    if (changes := np.count_nonzero(moves[level_days])) < settings.least_days / 2:
        return f"prices that changed on only {changes} days"

    level = _trimmed(moves[level_days], settings)
    floor = 0.0
    if settings.variance_floor and settings.damping.floor_days:
        years = long_run.last(settings.damping.floor_days)
        floor = float(np.mean(years.at_tenors([level_days]) ** 2))
    least = settings.futures.least_spread**2 * float(np.mean(level**2))
    pairs = _NeighbouringContracts(window, measured, np.column_stack(list(moves.values())))
    tenors, shocks, variances = [], {}, {}
    for days in measured:
        beta, multiple, own = 0.0, 1.0, moves[days]
        if inner := neighbour(days, level_days):
            beta = _beta(moves[days], moves[inner], settings)
            multiple, own = pairs.multiple(days, inner), own - beta * moves[inner]
        shocks[days] = DailyMoves(window.dates, _trimmed(own, settings))
        fit, variances[days] = _damped(
            DailyMoves(window.dates, own),
            shocks[days].values,
            least if inner else floor,
            settings_for(days, level_days, settings),
        )
        tenors.append(Tenor(days=days, beta=beta, fit=fit, multiple=multiple))
    tenors += _beyond(tenors)
    return FittedRoot(
        FuturesRoot(tenors=tuple(tenors), level_days=level_days, absolute=absolute),
        {days: DailyMoves(window.dates, values) for days, values in moves.items()},
        shocks,
        variances,
    )


def neighbour(days: int, level_days: int) -> int | None:
    """The next tenor towards the level's."""
    if days == level_days:
        return None
    return TENORS[TENORS.index(days) + (1 if days < level_days else -1)]


def settings_for(days: int, level_days: int, settings: ScenarioSettings) -> ScenarioSettings:
    rule = settings.futures
    smoothing = rule.level_smoothing if days == level_days else rule.spread_smoothing
    return replace(settings, damping=replace(settings.damping, smoothing=smoothing))


def shock_weights(model: FuturesRoot) -> Floats:
    """The matrix that takes the tenors' shocks to their moves."""
    matrix = np.eye(len(model.tenors))
    for tenor in sorted(model.tenors, key=lambda tenor: abs(tenor.days - model.level_days)):
        if inner := neighbour(tenor.days, model.level_days):
            matrix[TENORS.index(tenor.days)] += tenor.beta * matrix[TENORS.index(inner)]
    return matrix


def _slope(own: Floats, other: Floats) -> float:
    """Through zero. A large day counts by its size, not by its square, so that none decides it."""
    sizes = np.abs(other)
    weighted = other / np.maximum(sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    return float(weighted @ own / (weighted @ other)) if sizes.any() else 0.0


def _beta(own: Floats, other: Floats, settings: ScenarioSettings) -> float:
    """The slope that remains once the shocks around it are trimmed."""
    beta = _slope(own, other)
    for _ in range(_BETA_PASSES):
        beta += _slope(_trimmed(own - beta * other, settings), other)
    return beta


def _trimmed(values: Floats, settings: ScenarioSettings) -> Floats:
    """Cut back to the largest shock that is simulated, in standard deviations of the result.

    One week such as crude's below zero would otherwise set the variance floor for two years. The
    deviation is read from the mean size, which such a week inflates less than the mean square.
    """
    for _ in range(_TRIMMINGS):
        limit = settings.garch.largest_shock * _DEVIATION_PER_SIZE * np.abs(values).mean()
        values = np.clip(values, -limit, limit)
    return values


def _damped(
    shocks: DailyMoves, trimmed: Floats, floor: float, settings: ScenarioSettings
) -> tuple[Fit, Variance]:
    """The parameters come from the trimmed shocks, but the variance follows the real ones."""
    if np.mean(trimmed**2) > floor * 1e-6:
        fit = fit_moves(trimmed, settings)
    else:  # the tenor has moved exactly with its neighbour
        fit = assumed_fit(np.sqrt(floor), 0.0, settings)
    start = variance_at_rest(fit, shocks.dates[0].item())
    start = replace(start, floor=max(floor, start.floor if settings.variance_floor else 0.0))
    variance = variance_after(start, fit, shocks, settings)
    return replace(fit, variance=variance.simulated), variance


def _beyond(measured: list[Tenor]) -> list[Tenor]:
    """Tenors that no contract reaches move with the last that one does, and drift apart from it
    as fast as it does from the tenor before."""
    last = len(measured) - 1
    steps = np.diff(position(TENORS))
    return [
        Tenor(days=days, beta=1.0, fit=None, multiple=measured[-1].multiple * float(np.sqrt(ratio)))
        for days, ratio in zip(TENORS[last + 1 :], steps[last:] / steps[last - 1], strict=True)
    ]


class _NeighbouringContracts:
    """Measures how much of the spread between real contracts is lost by interpolating twice:
    from contracts to tenors, and from tenors back to contracts."""

    def __init__(self, window: ContractMoves, tenors: list[int], moves: Floats) -> None:
        known = ~np.isnan(window.values)
        rows, days, real = np.nonzero(known)[0], window.days_left[known], window.values[known]
        modelled = (weights(days, tenors) * moves[rows]).sum(axis=1)
        near = np.flatnonzero(rows[:-1] == rows[1:])
        self._middles = (days[near] + days[near + 1]) / 2
        self._real, self._modelled = ((one[near], one[near + 1]) for one in (real, modelled))

    def multiple(self, days: int, inner: int) -> float:
        between = (self._middles >= min(days, inner)) & (self._middles < max(days, inner))
        real, modelled = (
            np.abs(far[between] - _slope(far[between], near[between]) * near[between]).sum()
            for near, far in (self._real, self._modelled)
        )
        return float(np.clip(real / modelled, 1.0, _LARGEST_MULTIPLE)) if modelled else 1.0
