"""The fund's days and months, which are New York's."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from ..calendar import NEW_YORK, add_business_days, is_business_day, new_york_day


def business_day_of(moment: datetime) -> date:
    """A weekend or holiday belongs to the business day before it."""
    day = new_york_day(moment)
    return day if is_business_day(day) else add_business_days(day, -1)


def moment_on(day: date, clock: time, zone: ZoneInfo = NEW_YORK) -> datetime:
    return datetime.combine(day, clock, zone).astimezone(UTC)


def month_start(day: date, months_later: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_later, 12)
    return date(year, month + 1, 1)


def first_business_day(day: date, months_later: int = 0) -> date:
    return add_business_days(month_start(day, months_later) - timedelta(days=1), 1)


def next_resizing_day(day: date) -> date:
    """The first month's first business day after `day`."""
    this_month = first_business_day(day)
    return this_month if day < this_month else first_business_day(day, 1)
