"""The scenario sets that the monthly cycle would have produced, day after day."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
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

    The cycle starts two month-ends earlier, if there was history enough. The second of those
    refits is phased in from the first, so a day's set does not depend on where the run begins.
    """
    closes = sources.histories[leader].dates
    last_month = days[0].replace(day=1) - timedelta(days=1)
    known = [
        count_until(closes, day) for day in (last_month - timedelta(last_month.day), last_month)
    ]
    earlier, first = (closes[n - 1].item() if n > settings.least_days else None for n in known)
    scenarios = None
    if earlier is not None:
        with suppress(Unusable):  # a proxy or the curve was still too short: start a month later
            scenarios = refit(sources, settings, earlier, seed)
    if scenarios is None or first is None:
        scenarios = refit(sources, settings, first or days[0], seed)
    else:
        scenarios = advance(scenarios, sources, settings, first, seed)
    for day in days:
        scenarios = advance(scenarios, sources, settings, day, seed)
        yield scenarios
