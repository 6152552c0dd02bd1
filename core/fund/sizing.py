"""The monthly cycle: the fund's size, its resizing, and the release of held calls."""

from collections import Counter
from datetime import UTC, date, time, timedelta
from fractions import Fraction

from ...schemas.calls import FundResized, SizingFigures
from ...schemas.errors import Unusable
from ...schemas.operations import Fund, ResizingCollected
from ..calendar import add_business_days, is_business_day, new_york_day
from . import call_lifecycle, draws, shares
from .days import first_business_day, moment_on, month_start, next_resizing_day
from .money import Cents, dollars, in_dollars, nearest, to_whole_cents, usd
from .state import FundSize, FundState
from .step import Step

_MARKET_OPENS = time(9, 30)


def set_size(step: Step, event: Fund) -> None:
    """The clearing house states the base amount and the margin. This month's increases stay."""
    state, ts = step.state, event.ts.astimezone(UTC)
    base, margin = to_whole_cents(event.base_amount), to_whole_cents(event.prudential_margin)
    if base + margin == 0:
        raise Unusable("fund: `base_amount` and `prudential_margin` are both zero")
    size = state.size
    if (size and ts < size.set_at) or not state.latest_fund.admit(event, ts):
        return
    if size is None:
        state.size = FundSize(base, margin, ts, next_resizing_day(new_york_day(step.now)))
        state.collectable = True
    else:
        before = size.total
        # Stated on the day of a resizing that is still to come, it takes that one's place.
        resize_on = max(size.resize_on, next_resizing_day(new_york_day(ts)))
        month_began = first_business_day(resize_on, -1)
        size.increases = [each for each in size.increases if each[0] >= month_began]
        changed = (base, margin, before) != (size.base, size.prudential_margin, size.total)
        if changed or resize_on > size.resize_on:
            state.collectable = True
        if resize_on > size.resize_on:
            size.activity = None
        _set_base(state, size, base)
        size.prudential_margin, size.set_at, size.resize_on = margin, ts, resize_on
        if not changed:
            return
        if size.total < before:
            step.notify(
                "fund_lowered",
                f"A `fund` event lowered the fund from {usd(before)} to {usd(size.total)}.",
                committee=True,
                figures={"fund_before": dollars(before), "fund_size": dollars(size.total)},
            )
    # The largest first: the increase that it may bring then serves the others too.
    for name in sorted(state.groups, key=lambda name: (-state.groups[name].draw.amount, name)):
        draws.review(step, name)


def schedule(step: Step) -> None:
    """Resize as the first business day begins, or at its opening if the last close is awaited."""
    if size := step.state.size:
        ready = add_business_days(size.resize_on, -1) in step.state.days
        step.cancel_alarm("resize", "")
        step.set_alarm("resize", "", moment_on(size.resize_on, time(0) if ready else _MARKET_OPENS))


def resize(step: Step, size: FundSize) -> None:
    state, settings, today = step.state, step.settings, size.resize_on
    size.resize_on, size.activity = first_business_day(today, 1), None
    state.collectable = True
    first, end = month_start(today, -settings.lookback_months), month_start(today)
    exposures = {on: day.exposure for on, day in sorted(state.days.items()) if first <= on < end}
    activity = shares.measure(state, today)
    if len(exposures) < settings.rolling_days:
        _skip(step, size, f"it needs {settings.rolling_days} daily draws and has {len(exposures)}")
        return
    if not activity:
        _skip(step, size, "there are no members to share it")
        return
    before, peak_days = size.total, _peak_days(exposures, settings.rolling_days)
    _set_base(state, size, nearest(Fraction(sum(peak_days.values()), len(peak_days))))
    size.increases, size.increased_on, size.set_at, size.activity = [], None, step.now, activity
    fractions = shares.fractions(settings, activity)
    fixed = shares.fixed_part(settings, size.total, len(activity))
    calendar = (first + timedelta(days=offset) for offset in range((end - first).days))
    step.publish(
        FundResized(
            ts=step.now,
            call_id="",
            base_amount=dollars(size.base),
            fund_size=dollars(size.total),
            allocations=in_dollars(shares.contributions(size.total, fixed, fractions)),
            shares=shares.explain(activity, fractions),
            figures=SizingFigures(
                peak_days={on: dollars(exposure) for on, exposure in peak_days.items()},
                first_day=first,
                last_day=end - timedelta(days=1),
                days_recorded=len(exposures),
                days_missing=sum(map(is_business_day, calendar)) - len(exposures),
                prudential_margin=dollars(size.prudential_margin),
                fund_before=dollars(before),
                minimum_contribution=dollars(fixed),
            ),
        )
    )


def _peak_days(exposures: dict[date, Cents], length: int) -> dict[date, Cents]:
    """The run of consecutive recorded days with the highest average; the earliest, if tied."""
    days = list(exposures.items())
    runs = (dict(days[start : start + length]) for start in range(len(days) - length + 1))
    return max(runs, key=lambda run: sum(run.values()))


def _skip(step: Step, size: FundSize, cause: str) -> None:
    step.notify(
        "resizing_skipped",
        f"The fund is not resized, as {cause}. It stays at {usd(size.total)} until a `fund` "
        "event or next month's resizing; `past_draws` loads earlier days.",
        committee=True,
        figures={"fund_size": dollars(size.total)},
    )


def _set_base(state: FundState, size: FundSize, base: Cents) -> None:
    if base != size.base:
        size.base = base
        for group in state.groups.values():
            group.peak = None  # an exceedance of the old base amount is not called any more


def collect(step: Step, event: ResizingCollected) -> None:
    """Releases the calls issued by then, so each member's cap starts afresh."""
    state, ts = step.state, event.ts.astimezone(UTC)
    if state.collected_at and ts <= state.collected_at:
        return
    if state.size is None:
        raise Unusable("resizing_collected: no `fund` event has given the fund's size")
    if state.collected_at and not state.collectable:
        raise Unusable(
            "resizing_collected: the fund has not been resized since the collection "
            f"of {state.collected_at.isoformat()}"
        )
    # A collection dated before the latest sizing was of the one before.
    state.collected_at, state.collectable = ts, ts < state.size.set_at
    held_before = call_lifecycle.held_by_member(state)
    for call in state.calls.values():
        if call.held and call.issued <= ts:
            call_lifecycle.release(step, call)
    still_held = call_lifecycle.held_by_member(state)
    state.last_called = {name: at for name, at in state.last_called.items() if name in still_held}
    for name, group in state.groups.items():
        # Only a collection that reached the log late leaves calls held, or has a newer draw.
        held_on = any(member in still_held for member in group.shared)
        group.shared = dict(Counter(group.shared) - (held_before - still_held)) if held_on else {}
        group.peak, group.cut_told, group.unknown_since = None, {}, None
        step.cancel_alarm("group", name)
        if group.draw.ts > ts:
            draws.review(step, name)
