"""The verdict on each family of strategies, and on each strategy."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Literal

import numpy as np
from msgspec import Struct

from ...calendar import add_business_days
from ...history import Dates
from ..coverage import PooledRate, pooled_rate
from ..track import HORIZON, Track
from .run import DIRECTIONS, Direction, HeldStrategy

VAR_LIMIT, MARGIN_LIMIT = 0.02, 0.0075  # of the days on which each may be exceeded
IDLE_DAYS = 500  # fewer may hold no bad day, and then any margin looks idle
# From best to worst. `within` and `above` are where the sample is too small to be sure.
Finding = Literal["passes", "within", "above", "fails"]
_FINDINGS: tuple[Finding, ...] = ("passes", "within", "above", "fails")


class SuiteVerdict(Struct, frozen=True, kw_only=True):
    """A line of `backtest --strategies --json`."""

    source: str
    family: str
    strategy: str | None  # None for the whole family
    direction: Direction | Literal["both"]
    days: int
    first_day: date
    last_day: date
    independent_days: int  # the most whose losses do not overlap
    trials: int  # one for each strategy in each direction on each day
    var_exceedances: int
    var_rate_bounds: tuple[float, float]
    var_verdict: Finding
    margin_exceedances: int
    margin_rate_bounds: tuple[float, float]
    margin_verdict: Finding
    verdict: Finding  # the worse of the two
    mean_margin: float
    largest_margin: float
    largest_loss: float
    idle: list[str] | None  # those whose mean margin is above their largest loss
    worst_strategy: str  # whose loss came nearest to its margin, or went furthest past it
    worst_day: date
    worst_loss: float
    worst_day_margin: float


def suite_verdicts(tracks: Mapping[HeldStrategy, Track]) -> list[SuiteVerdict]:
    """For each family: both directions together, then each alone, and then each strategy."""
    families: dict[tuple[str, str], dict[HeldStrategy, Track]] = defaultdict(dict)
    for held, track in tracks.items():
        families[held.source, held.family][held] = track
    verdicts = []
    for (source, family), own in families.items():
        verdicts.append(_verdict(list(own.values()), source, family, None, "both"))
        for direction in DIRECTIONS:
            one_way = [track for held, track in own.items() if held.direction == direction]
            verdicts.append(_verdict(one_way, source, family, None, direction))
        verdicts += [_verdict([track], *held) for held, track in own.items()]
    return verdicts


def _verdict(
    tracks: list[Track],
    source: str,
    family: str,
    strategy: str | None,
    direction: Direction | Literal["both"],
) -> SuiteVerdict:
    dates = np.concatenate([track.dates for track in tracks])
    losses = np.concatenate([track.losses for track in tracks])
    margins = np.concatenate([track.margin for track in tracks])
    beyond_var = np.concatenate([track.beyond_var for track in tracks])
    beyond_margin = np.concatenate([track.beyond_margin for track in tracks])
    days, on_day, trials = np.unique(dates, return_inverse=True, return_counts=True)
    independent = _independent_days(days)
    var, margin = (
        pooled_rate(np.bincount(on_day, beyond).astype(float), trials.astype(float), independent)
        for beyond in (beyond_var, beyond_margin)
    )
    findings: tuple[Finding, Finding] = _finding(var, VAR_LIMIT), _finding(margin, MARGIN_LIMIT)
    worst = int(np.argmax(losses / np.maximum(margins, 0.01)))
    owners = np.repeat(np.arange(len(tracks)), [len(track.dates) for track in tracks])
    judged = [track for track in tracks if len(track.dates) >= IDLE_DAYS]
    idle = [track.account for track in judged if track.margin.mean() > track.losses.max()]
    return SuiteVerdict(
        source=source,
        family=family,
        strategy=strategy,
        direction=direction,
        days=len(days),
        first_day=days[0].item(),
        last_day=days[-1].item(),
        independent_days=independent,
        trials=len(dates),
        var_exceedances=int(beyond_var.sum()),
        var_rate_bounds=(var.lowest, var.highest),
        var_verdict=findings[0],
        margin_exceedances=int(beyond_margin.sum()),
        margin_rate_bounds=(margin.lowest, margin.highest),
        margin_verdict=findings[1],
        verdict=_FINDINGS[max(map(_FINDINGS.index, findings))],
        mean_margin=round(float(margins.mean()), 2),
        largest_margin=float(margins.max()),
        largest_loss=float(losses.max()),
        idle=idle if judged else None,
        worst_strategy=tracks[owners[worst]].account,
        worst_day=dates[worst].item(),
        worst_loss=float(losses[worst]),
        worst_day_margin=float(margins[worst]),
    )


def _finding(found: PooledRate, limit: float) -> Finding:
    if found.rate > limit:
        return "fails" if found.lowest > limit else "above"
    return "passes" if found.highest <= limit else "within"


def _independent_days(days: Dates) -> int:
    count, free = 0, date.min
    for day in days.tolist():
        if day >= free:
            count, free = count + 1, add_business_days(day, HORIZON)
    return count
