"""Joining a refit to the set before it, so that margin does not jump.

New parameters change both the level of a variance and the shape of its tails. So each column of
the new set starts with tails as large as the old models give for the same day, one side at a time,
and the daily update then phases the difference out.
"""

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ..arrays import Floats
from .columns import CURVE, futures_tenor
from .daily_update import updated_record
from .futures.columns import with_futures_columns
from .history.calibration_data import CalibrationData
from .metadata import Scaling
from .scenario_set import ScenarioSet

_TAIL = 0.01  # the share of the scenarios on which margin rests
_LARGEST_CARRY = 1.5  # a wider gap is news, such as a corrected history, and the rest counts now
_OLDEST_MODEL = 45  # days since its refit


def phased_in(
    new: ScenarioSet, previous: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings
) -> ScenarioSet:
    """A change of settings is meant to show, and a version 1 set has another model: both count
    at once."""
    refit, earlier = new.record.refit, previous.record.refit
    assert refit is not None and earlier is not None
    if (
        not settings.damping.phase_in_days
        or not earlier.variances
        or earlier.settings != refit.settings
        or (refit.day - earlier.day).days > _OLDEST_MODEL
    ):
        return new
    sources = sources.until(refit.day)
    old = updated_record(previous, sources, settings, refit.day)
    carried = {}
    for column in new.stored_columns:
        # A futures root is carried through its shocks, from which its moves follow.
        if column in previous.stored_columns and column not in CURVE and not futures_tenor(column):
            scaling = old.scaling.get(column, Scaling())
            before = _tails(previous, column) * (scaling.falls, scaling.rises)
            carried[column] = tuple(map(_carry, before, _tails(new, column)))
    scales = {
        proxy: _carry(old.factors[proxy].scale, new.record.factors[proxy].scale)
        for proxy in refit.proxies
        if proxy in old.proxies
    }
    refit = replace(refit, carried=carried, carried_scales=scales)
    new = ScenarioSet(new.stored_columns, replace(new.record, refit=refit))
    new = ScenarioSet(new.stored_columns, updated_record(new, sources, settings, refit.day))
    return with_futures_columns(new, sources, settings)


def _tails(scenarios: ScenarioSet, column: str) -> Floats:
    """The mean size of the largest falls, and of the largest rises."""
    moves = np.sort(scenarios.stored_columns[column][: scenarios.count]).astype(np.float64)
    size = max(1, round(_TAIL * len(moves)))
    return np.array([-moves[:size].mean(), moves[-size:].mean()])


def _carry(before: float, after: float) -> float:
    if min(before, after) <= 0:
        return 1.0
    return float(np.clip(before / after, 1 / _LARGEST_CARRY, _LARGEST_CARRY))
