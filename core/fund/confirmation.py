"""No call rests on one unconfirmed price: it waits for a second, or until that is believed."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta

from ...schemas.risk import Unconfirmed
from .state import AccountDeficit, Alarm, FundState, Group, PriceWait
from .step import Step


def note(step: Step, subject: Group | AccountDeficit, price: Unconfirmed | None) -> None:
    """`price` is what the subject's latest draw or deficit rests on, if anything is in doubt."""
    waiting = subject.price_wait
    since = waiting.since if waiting and _end(step, waiting) > step.now else step.now
    subject.price_wait = price and PriceWait(price, since)


def _end(step: Step, wait: PriceWait) -> datetime:
    """In a large book some price is always new, so a run of jumps cannot hold a call for ever."""
    end = wait.price.until.astimezone(UTC)
    if wait.price.reason == "jump":
        return min(end, wait.since + timedelta(minutes=step.settings.incomplete_wait_minutes))
    return end


def wait_ends(
    step: Step, subject: Group | AccountDeficit, group: str, account: str | None = None
) -> datetime | None:
    """When the subject can be called, if not now. A wait for a split is long, so it is told."""
    wait = subject.price_wait
    if wait is None or (end := _end(step, wait)) <= step.now:
        return None
    name, symbol = account or group, wait.price.symbol
    if wait.price.reason == "split" and step.first_today("suspected_split", f"{name} {symbol}"):
        minutes = (end - step.now).total_seconds() / 60
        step.notify(
            "suspected_split",
            f"{name} would be called, but {symbol} opened at a price that looks like a split, and "
            f"none is known. Send the `split`, or the call will be made in {minutes:.0f} minutes.",
            group=group,
            account=account,
            committee=True,
        )
    return end


def _waiting_on_jumps(
    state: FundState,
) -> Iterator[tuple[Alarm, str, Group | AccountDeficit, datetime]]:
    """Each group and account whose call is held back by a jump, and when its alarm will fire."""
    kinds: dict[Alarm, Mapping[str, Group | AccountDeficit]]
    kinds = {"group": state.groups, "account": state.accounts}
    for alarm, subjects in kinds.items():
        for name, at in state.alarms.get(alarm, {}).items():
            wait = subjects[name].price_wait if name in subjects else None
            if wait and wait.price.reason == "jump" and at <= wait.price.until:
                yield alarm, name, subjects[name], at


def stop_waiting(step: Step) -> None:
    """No second price is coming. A suspected split is not settled by that."""
    for alarm, name, subject, _ in list(_waiting_on_jumps(step.state)):
        subject.price_wait = None
        step.set_alarm(alarm, name, step.now)


def seconds_until_believed(state: FundState) -> float | None:
    """Counted from the fund's clock. None unless a call is waiting on a jump."""
    first = min((at for *_, at in _waiting_on_jumps(state)), default=None)
    return (first - state.clock).total_seconds() if first and state.clock else None
