"""Each member's share of the fund."""

from collections.abc import Iterable
from datetime import date
from fractions import Fraction
from statistics import fmean

from ...schemas.calls import Share
from ...schemas.config.fund import FundSettings
from .days import month_start
from .money import Cents, as_fraction, dollars, nearest, split, to_whole_cents
from .state import Activity, FundState

_IDLE = Activity(total_risk=0)


def measure(state: FundState, today: date) -> dict[str, Activity]:
    """Every member's daily average over the month before; failing that, its latest total risk."""
    first, end = month_start(today, -1), month_start(today)
    days = [day.members for on, day in state.days.items() if first <= on < end and day.members]
    if days:
        names = {name for day in days for name in day}
        activity = {name: _average([day.get(name) for day in days]) for name in names}
    else:
        draws = sorted((group.draw for group in state.groups.values()), key=lambda draw: draw.ts)
        activity = {
            name: Activity(risk) for each in draws for name, risk in each.total_risk.items()
        }
    return {name: activity.get(name, _IDLE) for name in sorted({*activity, *state.members})}


def _average(days: list[Activity | None]) -> Activity:
    """A day without the member counts as zero; a day without one of its measures is left out."""
    present = [day for day in days if day is not None]

    def mean(values: Iterable[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return fmean(known) * len(present) / len(days) if known else None

    return Activity(
        total_risk=nearest(Fraction(sum(day.total_risk for day in present), len(days))),
        open_interest=mean(day.open_interest for day in present),
        volume=mean(day.volume for day in present),
    )


def fractions(settings: FundSettings, activity: dict[str, Activity]) -> dict[str, Fraction]:
    """Each member's part of the variable fund, by total risk, open interest and volume."""
    by_risk = _parts({name: each.total_risk for name, each in activity.items()})
    measures = [
        (settings.total_risk_weight, {name: each.total_risk for name, each in activity.items()}),
        (settings.open_interest_weight, {n: each.open_interest for n, each in activity.items()}),
        (settings.volume_weight, {name: each.volume for name, each in activity.items()}),
    ]
    blend = dict.fromkeys(activity, Fraction(0))
    for weight, values in measures:
        # Where a measure is unknown, or zero for everyone, total risk stands in for it.
        known = {name: value for name, value in values.items() if value is not None}
        parts = dict(by_risk)
        if any(known.values()):
            together = sum(by_risk[name] for name in known)
            parts |= {name: together * part for name, part in _parts(known).items()}
        for name, part in parts.items():
            blend[name] += as_fraction(weight) * part
    return _parts(blend)


def _parts(values: dict[str, int] | dict[str, float] | dict[str, Fraction]) -> dict[str, Fraction]:
    exact = {name: Fraction(value) for name, value in values.items()}
    total = sum(exact.values())
    return {
        name: part / total if total else Fraction(1, len(exact)) for name, part in exact.items()
    }


def fixed_part(settings: FundSettings, fund: Cents, members: int) -> Cents:
    """The minimum contribution, lowered if the fund is too small for everyone to pay it."""
    return min(to_whole_cents(settings.minimum_contribution), fund // members)


def contributions(fund: Cents, fixed: Cents, parts: dict[str, Fraction]) -> dict[str, Cents]:
    return {name: fixed + part for name, part in split(fund - fixed * len(parts), parts).items()}


def explain(activity: dict[str, Activity], parts: dict[str, Fraction]) -> dict[str, Share]:
    return {
        name: Share(
            fraction=float(parts[name]),
            total_risk=dollars(each.total_risk),
            open_interest=each.open_interest,
            volume=each.volume,
        )
        for name, each in activity.items()
    }
