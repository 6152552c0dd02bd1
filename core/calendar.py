"""The New York Stock Exchange's business days, and the moments at which series expire."""

from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from ..schemas.fields import Session

NEW_YORK = ZoneInfo("America/New_York")
CHICAGO = ZoneInfo("America/Chicago")
DAY = 86_400.0
YEAR = 365 * DAY  # ACT/365
_SESSION_TIMES = {"am": time(9, 30), "pm": time(16)}


@cache
def _holidays(decade: int) -> frozenset[date]:
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    # Only the holiday rules are wanted; the constructor would lay out every session's minutes.
    rules: Any = XNYSExchangeCalendar.__new__(XNYSExchangeCalendar)
    regular = rules.regular_holidays.holidays(f"{decade}0-01-01", f"{decade}9-12-31")
    return frozenset(day.date() for day in [*regular, *rules.adhoc_holidays])


def is_business_day(day: date) -> bool:
    return day.weekday() < 5 and day not in _holidays(day.year // 10)


def add_business_days(day: date, count: int) -> date:
    """The `count`-th business day after `day`, or before it if `count` is negative."""
    step = timedelta(days=1 if count > 0 else -1)
    for _ in range(abs(count)):
        day += step
        while not is_business_day(day):
            day += step
    return day


def new_york_day(moment: datetime) -> date:
    return moment.astimezone(NEW_YORK).date()


def new_york_date(seconds: float) -> date:
    """The same, from seconds since the epoch."""
    return datetime.fromtimestamp(seconds, NEW_YORK).date()


@lru_cache(maxsize=1 << 14)
def session_moment(day: date, session: Session) -> float:
    """09:30 or 16:00 in New York on `day`, in seconds since the epoch."""
    return datetime.combine(day, _SESSION_TIMES[session], NEW_YORK).timestamp()


@lru_cache(maxsize=256)
def horizon(seconds: float, business_days: int) -> float:
    """The same New York clock time, `business_days` later."""
    now = datetime.fromtimestamp(seconds, NEW_YORK)
    later = add_business_days(now.date(), business_days)
    return datetime.combine(later, now.time(), NEW_YORK).timestamp()
