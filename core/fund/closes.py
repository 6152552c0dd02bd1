"""The daily record: each close's largest draw, minor systemic draw and Cover 2."""

import math
from datetime import UTC, date, datetime, timedelta

from msgspec.structs import replace

from ...schemas.calls import DailyRecord
from ...schemas.errors import Unusable
from ...schemas.operations import DayClose, PastDraws
from ...schemas.risk import GroupClose
from ..calendar import is_business_day, new_york_day
from .days import month_start
from .money import dollars, to_whole_cents
from .state import Activity, Close, Draw, OpenDay, RecordedDay
from .step import Step
from .systemic import minor_systemic_draw

_OPEN_DAYS = 2  # a close can be revised until this many later ones have begun
_MAX_SCENARIOS = 1_000_000


def close_day(step: Step, event: DayClose) -> None:
    _check_date("day_close", event.date, event.ts)
    day = _open(step, event.date)
    if day is not None and day.closed_at is None:
        day.closed_at = event.ts.astimezone(UTC)
        _record(step, event.date, day)


def close_group(step: Step, event: GroupClose) -> None:
    _check_date("group_close", event.date, event.ts)
    close = _read(event)
    day = _open(step, event.date)
    if day is None or (event.group in day.closes and close.ts <= day.closes[event.group].ts):
        return
    day.closes[event.group], day.minor_systemic = close, None
    # Until now it was a guess from the draws, which takes in groups that have since emptied.
    day.expected = sorted({*(day.expected if len(day.closes) > 1 else ()), *event.groups})
    _record(step, event.date, day)


def note_draw(step: Step, group: str, draw: Draw, is_latest: bool) -> None:
    """A draw from before a close may reach the log after it."""
    for on, day in step.state.open_days.items():
        closed_at = day.closed_at or min(close.ts for close in day.closes.values())
        if draw.ts > closed_at or new_york_day(draw.ts) > on:
            continue
        known = day.draws.get(group)
        if is_latest or known is None or (draw.position is None and draw.ts > known.ts):
            day.draws[group] = draw
            if group not in day.closes:
                _record(step, on, day)


def stop_waiting(step: Step, on: date) -> None:
    day = step.state.open_days[on]
    step.cancel_alarm("close", on.isoformat())
    day.waited, day.revised_at = True, None
    _record(step, on, day)
    if day.reported is None:
        step.notify("day_not_recorded", f"{on} closed with no projected draw, and has no record.")


def load(step: Step, event: PastDraws) -> None:
    state, ts = step.state, event.ts.astimezone(UTC)
    days: dict[date, RecordedDay] = {}
    for past in event.days:
        _check_date("past_draws", past.date, ts)
        if past.date in days:
            raise Unusable(f"past_draws: {past.date} is listed twice")
        members = {
            name: Activity(to_whole_cents(each.total_risk), each.open_interest, each.volume)
            for name, each in sorted(past.members.items())
        }
        days[past.date] = RecordedDay(
            to_whole_cents(max(past.draw, past.minor_systemic or 0)), members, ts
        )
    oldest = _oldest_needed(step)
    new_days = sorted(on for on in days if on >= oldest and _replaces(days[on], state.days.get(on)))
    for on in new_days:
        state.days[on] = days[on]
        state.open_days.pop(on, None)
        step.cancel_alarm("close", on.isoformat())
    if new_days:
        step.notify(
            "past_draws_loaded",
            f"Loaded {len(new_days)} of {len(days)} daily draws, "
            f"from {new_days[0]} to {new_days[-1]}.",
            figures={"days": float(len(new_days))},
        )
    _drop_old(step)


def _replaces(loaded: RecordedDay, known: RecordedDay | None) -> bool:
    if known is None or known.loaded_at is None or loaded.loaded_at is None:
        return True
    return loaded.loaded_at > known.loaded_at


def _check_date(kind: str, on: date, ts: datetime) -> None:
    if on.year <= 1970 or on > new_york_day(ts) + timedelta(
        days=1
    ):  # the sender may be a zone ahead
        raise Unusable(f"{kind}: {on} cannot have closed by {ts.isoformat()}")
    if not is_business_day(on):
        raise Unusable(f"{kind}: {on} is not a business day")


def _read(event: GroupClose) -> Close:
    count, scenarios = event.scenario_count, event.scenarios
    if not 0 < count <= _MAX_SCENARIOS or not all(0 <= each < count for each in scenarios):
        raise Unusable(f"group_close: {event.group} names scenarios outside a set of {count}")
    if not len(event.shortfalls) == len(scenarios) == len(set(scenarios)):
        raise Unusable(f"group_close: {event.group} needs one shortfall for each scenario")
    for name, each in event.members.items():
        if not (0 <= each.open_interest < math.inf and 0 <= each.volume < math.inf):
            raise Unusable(f"group_close: {name}'s open interest or volume is not a count")
    return Close(
        ts=event.ts.astimezone(UTC),
        draw=to_whole_cents(event.draw),
        members={
            name: Activity(to_whole_cents(each.total_risk), each.open_interest, each.volume)
            for name, each in sorted(event.members.items())
        },
        scenario_set=event.scenario_set,
        scenario_count=count,
        scenarios=list(scenarios),
        shortfalls=[to_whole_cents(shortfall) for shortfall in event.shortfalls],
    )


def _open(step: Step, on: date) -> OpenDay | None:
    """The day, begun with each group's last draw up to it; None if its record is final."""
    state = step.state
    if on in state.open_days:
        return state.open_days[on]
    if on in state.days or on < _oldest_needed(step):
        return None
    while len(state.open_days) >= _OPEN_DAYS:
        oldest = min(state.open_days)
        if oldest.isoformat() in state.alarms.get("close", {}):
            stop_waiting(step, oldest)
        del state.open_days[oldest]
    draws = {
        name: draw
        for name, group in state.groups.items()
        for draw in group.draws
        if new_york_day(draw.ts) <= on
    }
    # A draw with a ledger position comes from a worker, which will send the group's close too.
    expected = sorted(name for name, draw in draws.items() if draw.position is not None)
    state.open_days[on] = OpenDay(draws, expected=expected)
    step.set_alarm(
        "close", on.isoformat(), step.now + timedelta(minutes=step.settings.close_wait_minutes)
    )
    _drop_old(step)
    return state.open_days[on]


def _record(step: Step, on: date, day: OpenDay) -> None:
    """Records the day once it is whole or the wait is over, and again if its figures change."""
    state = step.state
    missing = [group for group in day.expected if group not in day.closes]
    draws = {group: draw.amount for group, draw in day.draws.items()}
    draws |= {group: close.draw for group, close in day.closes.items()}
    if not draws or not (day.waited or (day.closed_at and not missing)):
        return
    day.waited = True
    step.cancel_alarm("close", on.isoformat())
    largest = sorted(draws, key=lambda group: (-draws[group], group))[:2]
    cover_2 = sum(draws[group] for group in largest)
    closes, confidence = list(day.closes.values()), step.settings.minor_systemic_confidence
    if closes and day.minor_systemic is None:
        day.minor_systemic = minor_systemic_draw(closes, confidence)
    minor_systemic = day.minor_systemic
    exposure = max(draws[largest[0]], minor_systemic or 0)
    state.days[on] = RecordedDay(exposure, _activity(day))
    record = DailyRecord(
        date=on,
        peak_exposure=dollars(exposure),
        largest_draw=dollars(draws[largest[0]]),
        minor_systemic=None if minor_systemic is None else dollars(minor_systemic),
        cover_2=dollars(cover_2),
        largest_groups=largest,
        missing_groups=missing,
        scenario_sets=sorted({close.scenario_set for close in closes}),
        revision=day.reported.revision if day.reported else 0,
    )
    if record != day.reported:
        _report(step, day, record)


def _report(step: Step, day: OpenDay, record: DailyRecord) -> None:
    if day.reported:
        # A backlog of late draws would otherwise send a revision for each.
        if end := step.wait_ends(day.revised_at, step.settings.close_wait_minutes):
            step.set_alarm("close", record.date.isoformat(), end)
            return
        record, day.revised_at = replace(record, revision=record.revision + 1), step.now
    day.reported = record
    if step.state.last_record is None or record.date >= step.state.last_record.date:
        step.state.last_record = record
    systemic = "unknown" if record.minor_systemic is None else f"${record.minor_systemic:,.0f}"
    message = (
        f"The close of {record.date}{', revised' if record.revision else ''}: largest draw "
        f"${record.largest_draw:,.0f} ({record.largest_groups[0]}), minor systemic draw "
        f"{systemic}, Cover 2 ${record.cover_2:,.0f}."
    )
    if record.missing_groups:
        message += f" No close came from {', '.join(record.missing_groups)}."
    step.notify("daily_record", message, record=record)


def _activity(day: OpenDay) -> dict[str, Activity]:
    members = {
        member: Activity(risk)
        for draw in sorted(day.draws.values(), key=lambda draw: draw.ts)
        for member, risk in draw.total_risk.items()
    }
    for _, close in sorted(day.closes.items()):
        members |= close.members
    return dict(sorted(members.items()))


def _oldest_needed(step: Step) -> date:
    return month_start(new_york_day(step.now), -step.settings.lookback_months)


def _drop_old(step: Step) -> None:
    oldest = _oldest_needed(step)
    step.state.days = {on: day for on, day in sorted(step.state.days.items()) if on >= oldest}
