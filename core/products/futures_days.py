"""The exchanges' rules for the last day of a futures contract, and of its monthly options.

Each rule takes the first day of the contract's month. Business days are the stock exchange's.
"""

from collections.abc import Callable
from datetime import date, timedelta

from ..calendar import add_business_days, business_day_until

DayRule = Callable[[date], date]
_WEDNESDAY, _FRIDAY = 2, 4


def add_months(month: date, count: int) -> date:
    years, index = divmod(month.month - 1 + count, 12)
    return date(month.year + years, index + 1, 1)


def _third(weekday: int, month: date) -> date:
    return month + timedelta(days=14 + (weekday - month.weekday()) % 7)


def _friday_until(day: date) -> date:
    return business_day_until(day - timedelta(days=(day.weekday() - _FRIDAY) % 7))


def third_friday(month: date) -> date:
    return business_day_until(_third(_FRIDAY, month))


def last_friday(month: date) -> date:
    return _friday_until(add_months(month, 1) - timedelta(days=1))


def vix_day(month: date) -> date:
    """Thirty days before the next month's SPX options expire."""
    return business_day_until(third_friday(add_months(month, 1)) - timedelta(days=30))


def crude_day(month: date) -> date:
    """Three business days before the 25th of the month before, or before the last one up to it."""
    return add_business_days(business_day_until(add_months(month, -1).replace(day=25)), -3)


def before_the_15th(month: date) -> date:
    return add_business_days(month.replace(day=15), -1)


def tenth_business_day(month: date) -> date:
    return add_business_days(month - timedelta(days=1), 10)


def from_month_end(count: int, months_later: int = 0) -> DayRule:
    """1 gives the last business day of the month, and 3 the third last."""
    return lambda month: add_business_days(add_months(month, months_later + 1), -count)


def before_third_wednesday(count: int, months_later: int = 0) -> DayRule:
    return lambda month: add_business_days(
        _third(_WEDNESDAY, add_months(month, months_later)), -count
    )


def earlier(rule: DayRule, business_days: int) -> DayRule:
    return lambda month: add_business_days(rule(month), -business_days)


def friday_before_the_month(month: date) -> date:
    """The last Friday that leaves two more business days in the month before."""
    return _friday_until(add_business_days(month, -3))


def currency_option_day(month: date) -> date:
    """The second Friday before the third Wednesday."""
    return business_day_until(_third(_WEDNESDAY, month) - timedelta(days=12))
