"""Testing a group's projected draw against the fund: first the call, then the increase."""

from datetime import UTC

from ...schemas.risk import ProjectedDraw
from . import confirmation, corrections, exceedance, increase
from .exceedance import Portion
from .money import Cents, as_fraction, dollars, to_whole_cents, usd
from .state import Draw, FundSize, Group, Peak
from .step import Step


def read(step: Step, event: ProjectedDraw) -> Draw:
    total_risk = {member: to_whole_cents(risk) for member, risk in sorted(event.total_risk.items())}
    if not total_risk:  # the group's members bear it equally
        known = [name for name, each in step.state.members.items() if each.group == event.group]
        total_risk = dict.fromkeys(sorted(known) or [event.group], 0)
    return Draw(
        ts=event.ts.astimezone(UTC),
        received=step.now,
        amount=to_whole_cents(event.amount),
        total_risk=total_risk,
        scenario=event.scenario,
        incomplete=event.incomplete,
        position=event.ledger_position,
    )


def admit(step: Step, event: ProjectedDraw, draw: Draw) -> bool:
    """Makes `draw` its group's latest, unless it is a repeat or has been overtaken."""
    group = step.state.groups.setdefault(event.group, Group())
    if not group.latest.admit(event, draw.ts, draw.position):
        return False
    fall = group.draw.amount - draw.amount if group.draws else 0
    group.set_latest(draw)
    confirmation.note(step, group, event.unconfirmed)
    if event.correction:
        corrections.correct_draw(step, event.group, group, fall, event.correction)
    group.incomplete_since = (group.incomplete_since or step.now) if draw.incomplete else None
    return True


def review(step: Step, name: str) -> None:
    """Issues whatever the group's draws call for now, and sets an alarm for what must wait."""
    group, size = step.state.groups.get(name), step.state.size
    if group is None:
        return
    step.cancel_alarm("group", name)
    if size is None:
        if step.first_today("no_fund"):
            step.notify("no_fund", "No `fund` event has arrived, so no draw is tested or called.")
        return
    draw = group.draw
    at_line = draw.amount >= size.line(as_fraction(step.settings.call_threshold))
    tested = at_line and not (
        _awaits_prices(step, name, group) or _awaits_confirmation(step, name, group)
    )
    if tested:
        _note_exceedance(step, name, group, size)
    presumed = 0
    if group.peak is not None:
        portions = exceedance.portions(step, name, group.peak)
        presumed = _await_members(step, name, group, portions)
        urgent = tested and increase.is_needed(step, size, name, presumed)
        if due := _due_now(step, name, portions, urgent):
            exceedance.call(step, name, group.peak, portions, due)
        _notify_caps(step, name, group, portions)
    if tested and increase.is_needed(step, size, name, presumed):
        increase.declare_for_draw(step, size, name, presumed)


def _note_exceedance(step: Step, name: str, group: Group, size: FundSize) -> None:
    draw = group.draw
    if draw.amount > size.base:
        peak = Peak(draw, size.base, size.total)
        if group.peak is None or peak.exceedance > group.peak.exceedance:
            group.peak = peak
    elif step.first_today("draw_within_base", name):
        step.notify(
            "draw_within_base",
            f"{name}'s projected draw of {usd(draw.amount)} has reached "
            f"{step.settings.call_threshold * 100:g}% of the fund, but not passed the base amount "
            f"of {usd(size.base)}: there is nothing to call.",
            group=name,
            figures={
                "draw": dollars(draw.amount),
                "base_amount": dollars(size.base),
                "fund_size": dollars(size.total),
            },
        )


def _due_now(step: Step, name: str, portions: list[Portion], urgent: bool) -> list[Portion]:
    """The minimum and the wait hold a call back, unless the fund would be increased first."""
    settings = step.settings
    owing = [each for each in portions if each.net_capital is not None and each.within_cap]
    if urgent:
        return owing
    due = []
    for portion in owing:
        if portion.within_cap < to_whole_cents(settings.minimum_call):
            continue
        last_called = step.state.last_called.get(portion.member)
        if end := step.wait_ends(last_called, settings.call_wait_minutes):
            step.set_alarm("group", name, end)
        else:
            due.append(portion)
    return due


def _awaits_prices(step: Step, name: str, group: Group) -> bool:
    """An unpriced hedge overstates a draw, yet one bad symbol must not switch off the test."""
    if not group.draw.incomplete:
        return False
    minutes = step.settings.incomplete_wait_minutes
    if step.first_today("incomplete_draw", name):
        step.notify(
            "incomplete_draw",
            f"{name}'s projected draw of {usd(group.draw.amount)} leaves out unpriced positions. "
            f"After {minutes:g} minutes without their prices it is tested as it stands.",
            group=name,
            figures={"draw": dollars(group.draw.amount)},
        )
    if end := step.wait_ends(group.incomplete_since, minutes):
        step.set_alarm("group", name, end)
    return end is not None


def _awaits_confirmation(step: Step, name: str, group: Group) -> bool:
    if end := confirmation.wait_ends(step, group, name):
        step.set_alarm("group", name, end)
    return end is not None


def _await_members(step: Step, name: str, group: Group, portions: list[Portion]) -> Cents:
    """A member of unknown net capital is not called. Returns what its call is presumed to cover.

    The most that it could be called counts against the draw for as long as an unpaid call would,
    so that a `member` event arriving a moment late cannot increase the fund.
    """
    unknown = [each for each in portions if each.net_capital is None and each.owed]
    group.unknown_since = (group.unknown_since or step.now) if unknown else None
    for portion in unknown:
        if step.first_today("unknown_member", portion.member):
            step.notify(
                "unknown_member",
                f"{portion.member} owes {usd(portion.owed)} of {name}'s exceedance, but cannot "
                "be called until a `member` event gives its net capital.",
                group=name,
                member=portion.member,
                committee=True,
                figures={"owed": dollars(portion.owed)},
            )
    end = step.wait_ends(group.unknown_since, step.settings.call_due_minutes)
    if end is None:
        return 0
    step.set_alarm("group", name, end)
    return sum(each.within_cap for each in unknown)


def _notify_caps(step: Step, name: str, group: Group, portions: list[Portion]) -> None:
    for portion in portions:
        member, cut = portion.member, portion.owed - portion.within_cap
        if portion.net_capital is None or cut <= group.cut_told.get(member, 0):
            continue
        if step.first_today("cap_reached", member):
            group.cut_told[member] = cut
            step.notify(
                "cap_reached",
                f"For the risk committee: {member}'s cap of {usd(portion.cap)} leaves "
                f"{usd(cut)} of {name}'s exceedance uncalled.",
                group=name,
                member=member,
                committee=True,
                figures={
                    "cap": dollars(portion.cap),
                    "net_capital": dollars(portion.net_capital),
                    "uncalled": dollars(cut),
                },
            )
