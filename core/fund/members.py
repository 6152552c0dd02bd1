"""Who belongs to which group. A member's held calls go with it when it moves."""

from datetime import UTC

from msgspec.structs import replace

from ...schemas.reference import Member
from ..calendar import new_york_day
from .deduplication import Latest
from .money import to_whole_cents
from .state import Draw, FundState, Membership
from .step import Step


def members_behind(state: FundState, group: str, draw: Draw) -> set[str]:
    """Those whose calls count against a group's draw: its members, and any that the draw names."""
    return {name for name, each in state.members.items() if each.group == group} | {
        *draw.total_risk
    }


def postpone(step: Step, event: Member) -> bool:
    """Keeps a change that is dated on a later day for its own time, and says whether it did.

    One dated today holds at once, because the fund's clock stands still between draws.
    """
    state, name = step.state, event.member
    if name not in state.members or new_york_day(event.ts) <= new_york_day(step.now):
        return False
    others = [each for each in state.member_changes.get(name, ()) if each.ts != event.ts]
    state.member_changes[name] = sorted([*others, event], key=lambda each: each.ts)
    step.set_alarm("member", name, event.ts.astimezone(UTC))
    return True


def take_postponed(step: Step, member: str) -> Member:
    first, *later = step.state.member_changes.pop(member)
    if later:
        step.state.member_changes[member] = later
        step.set_alarm("member", member, later[0].ts.astimezone(UTC))
    return first


def enrol(step: Step, event: Member) -> list[str]:
    """Returns the groups whose calls may change with the member's net capital."""
    state, name, net_capital = step.state, event.member, to_whole_cents(event.net_capital)
    known = state.members.get(name)
    latest = known.latest if known else Latest()
    if not latest.admit(event, event.ts.astimezone(UTC)):
        return []
    state.members[name] = Membership(event.group_name, net_capital, latest)
    former = known.group if known else name
    if former != event.group_name:
        _leave(step, name, former)
    if known and known.net_capital == net_capital:
        return []
    return [
        group_name
        for group_name, group in state.groups.items()
        if group.peak and (name in group.peak.draw.total_risk or name in group.shared)
    ]


def _leave(step: Step, member: str, name: str) -> None:
    state = step.state
    group = state.groups.get(name)
    if group is None or member not in group.draw.total_risk:
        return
    group.peak = None  # it was the exceedance of another set of members
    behind = members_behind(state, name, group.draw)
    if all(each in state.members and state.members[each].group != name for each in behind):
        # An empty group gets no further draw, and its last would size the fund for ever.
        group.set_latest(replace(group.draw, ts=step.now, amount=0, total_risk={}, position=None))
