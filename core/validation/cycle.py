"""The scenario sets that the monthly cycle would have produced, day after day."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from ...schemas.config.scenarios import ScenarioSettings
from ..scenarios.calibration import advance
from ..scenarios.history.calibration_data import CalibrationData
from ..scenarios.history.daily_moves import count_until
from ..scenarios.refit import refit
from ..scenarios.scenario_set import ScenarioSet


def daily_sets(
    sources: CalibrationData,
    settings: ScenarioSettings,
    leader: str,
    days: Sequence[date],
    seed: int,
) -> Iterator[ScenarioSet]:
    """One set for each of `days`, from what was known at that close.

    The first refit is at the end of the month before, if there was history enough, so that a
    day's set does not depend on where the run begins.
    """
    closes = sources.histories[leader].dates
    known = count_until(closes, days[0].replace(day=1) - timedelta(days=1))
    first = closes[known - 1].item() if known > settings.least_days else days[0]
    scenarios = refit(sources, settings, first, seed)
    for day in days:
        scenarios = advance(scenarios, sources, settings, day, seed)
        yield scenarios
