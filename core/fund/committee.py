"""The risk committee's own calls and increases."""

from datetime import UTC, datetime

from ...schemas.calls import CommitteeFigures
from ...schemas.errors import Unusable
from ...schemas.operations import CommitteeCall, CommitteeIncrease
from . import increase
from .call_lifecycle import issue, oldest_remembered
from .money import to_whole_cents
from .step import Step


def call(step: Step, event: CommitteeCall) -> None:
    """Held like a call for a draw, and counted with those, but free to pass the cap."""
    if _is_repeat(step, event, event.member):
        return
    member = step.state.members.get(event.member)
    if member is None:
        raise Unusable(f"committee_call: unknown member {event.member}")
    amount, due = to_whole_cents(event.amount), _due(step, event)
    figures = CommitteeFigures(decision_id=event.decision_id, note=event.note)
    issued = issue(step, "committee", event.member, member.group, amount, figures, due=due)
    issued.decision_id = event.decision_id


def increase_fund(step: Step, event: CommitteeIncrease) -> None:
    if _is_repeat(step, event, None):
        return
    size = step.state.size
    if size is None:
        raise Unusable("committee_increase: no `fund` event has given the fund's size")
    if not step.state.members and not step.state.groups:
        raise Unusable("committee_increase: there are no members to share it")
    figures = CommitteeFigures(decision_id=event.decision_id, note=event.note)
    declared = increase.declare(
        step, size, to_whole_cents(event.amount), figures, _due(step, event)
    )
    declared.decision_id = event.decision_id


def _is_repeat(step: Step, event: CommitteeCall | CommitteeIncrease, member: str | None) -> bool:
    """One decision may call several members and increase the fund, each once."""
    decision = f"decision {event.decision_id}"
    if to_whole_cents(event.amount) == 0:
        raise Unusable(f"{decision}: `amount` must be at least a cent")
    for earlier in step.state.calls.values():
        if (earlier.decision_id, earlier.member) == (event.decision_id, member):
            if earlier.amount != to_whole_cents(event.amount):
                raise Unusable(f"{decision} came before with another amount, as {earlier.call_id}")
            return True
    if event.ts < oldest_remembered(step):
        raise Unusable(f"{decision} is too old to be told from a repeat")
    return False


def _due(step: Step, event: CommitteeCall | CommitteeIncrease) -> datetime | None:
    if event.due is None:
        return None
    if not 0 < (event.due - step.now).total_seconds() < 366 * 86_400:
        raise Unusable(
            f"decision {event.decision_id}: `due` must be within the year "
            f"after {step.now.isoformat()}"
        )
    return event.due.astimezone(UTC)
