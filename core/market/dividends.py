"""Dividend schedules, carried through corporate actions."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from msgspec.structs import replace

from ...schemas.reference import Dividend, Dividends
from ..calendar import new_york_day

if TYPE_CHECKING:
    from .reference import Reference

_AFTER_EVERY_SPLIT = datetime(2100, 1, 1, tzinfo=UTC)


def dividends_today(sent: Mapping[str, Dividends], reference: "Reference") -> dict[str, Dividends]:
    """By symbol, with a schedule for each new ticker and each basket."""
    schedules = dict(sent)
    for action in reference.announcements.actions():
        # Options are adjusted for a special dividend, so it must not lower their forward too.
        if action.cash and (schedule := schedules.get(action.symbol)):
            ordinary = [
                one
                for one in schedule.dividends
                if one.ex_date != new_york_day(action.ts)
                or not math.isclose(one.amount, action.cash)
            ]
            schedules[action.symbol] = replace(schedule, dividends=ordinary)
    for action in (step.action for step in reference.steps):
        if action and action.new_ticker and (schedule := schedules.get(action.symbol)):
            split = reference.split_since(action.symbol, schedule.ts)
            moved = replace(schedule, ts=action.ts, dividends=_scaled(schedule, 1 / split))
            schedules.setdefault(action.new_ticker, moved)
    for basket in (one for baskets in reference.baskets.values() for one in baskets):
        dividends = [
            dividend
            for symbol, shares in basket.shares.items()
            if (own := schedules.get(symbol))
            for dividend in _scaled(own, shares / reference.split_since(symbol, own.ts))
        ]
        dividends.sort(key=lambda one: one.ex_date)
        schedules[basket.symbol] = Dividends(
            ts=_AFTER_EVERY_SPLIT, symbol=next(iter(basket.shares)), dividends=dividends
        )
    return schedules


def _scaled(schedule: Dividends, factor: float) -> list[Dividend]:
    return [replace(one, amount=one.amount * factor) for one in schedule.dividends]
