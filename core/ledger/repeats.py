"""When two of a book's entries are the same one, or the later makes the earlier needless."""

from datetime import datetime

from msgspec.structs import replace

from ...schemas.errors import Unusable
from ...schemas.ledger import Exercise, Positions, Release, Trade, TradeCancel
from ...schemas.operations import DayClose
from ..calendar import new_york_date, session_moment

Entry = Trade | TradeCancel | Exercise | Positions | Release | DayClose
_EVENING_SECONDS = 600


def stretch_of(ts: datetime, closes: list[datetime]) -> tuple[object, ...]:
    """A span of time with no expiry or close in it. A close may yet arrive for the evening, so
    that is cut fine."""
    time = ts.timestamp()
    day = new_york_date(time)
    evening = max((time - session_moment(day, "pm")) // _EVENING_SECONDS, -1)
    return day, time < session_moment(day, "am"), evening, sum(close < ts for close in closes)


def key_of(event: Exercise | Positions | Release | DayClose) -> tuple[type, object]:
    match event:
        case Exercise():
            return Exercise, event.exercise_id
        case Positions():
            return Positions, event.ts
        case Release():
            return Release, (event.symbol, event.ts)
        case DayClose():
            return DayClose, event.date


def is_repeat(event: Entry, known: Entry) -> bool:
    """A resend may carry a new `ts` or new stamps. One id with two contents is refused."""
    if isinstance(event, Positions | Release):
        return event == known
    if not (isinstance(event, Exercise) and isinstance(known, Exercise)):
        return True
    if (event.symbol, event.quantity) != (known.symbol, known.quantity):
        raise _already_used(event.exercise_id, known)
    return True


def check_same_terms(resent: Trade, booked: list[Trade]) -> None:
    if booked and all(replace(resent, ts=one.ts) != one for one in booked):
        raise _already_used(resent.trade_id, booked[-1])


def _already_used(name: str, known: Trade | Exercise) -> Unusable:
    return Unusable(
        f"id {name!r} was already used in account {known.account!r}, "
        f"for {known.quantity:g} of {known.symbol} on other terms"
    )
