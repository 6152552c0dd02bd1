"""Where a price is at a moment within the horizon, on its way to a scenario's two-day move.

The path is a Brownian bridge. With f the share of the horizon's variance that has passed,

    move at that moment = f × the scenario's move + W(f) − f × W(1)

W takes one step for each night and each trading day. A step is the move of another scenario, picked
by a fixed shuffle, so it has the set's own fat tails and correlations. Every factor uses the same
shuffles, so options on SPX, SPY and ES that expire together still hedge one another. A stress
scenario has no W: it moves in a straight line.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

from ...schemas.config.margin import MarginSettings
from ..arrays import Floats
from ..calendar import add_business_days, horizon, new_york_date, session_moment
from ..scenarios.borrowed import shuffled_order

_shuffle = lru_cache(maxsize=64)(shuffled_order)


def path_start(as_of: float) -> float:
    """Paths start at a whole minute, so that every tick within it can use the same ones."""
    return as_of // 60 * 60


def move_until(
    returns: Floats, count: int, start: float, moment: float, settings: MarginSettings
) -> Floats:
    """`returns` are a factor's moves to the horizon, in the set's order, as is the result."""
    end = horizon(start, settings.horizon_days)
    steps = [
        (
            close,
            *(max(min(close, until) - max(begin, start), 0.0) * rate for until in (moment, end)),
        )
        for begin, close, rate in _nights_and_days(start, end, settings.night_share)
    ]
    whole = sum(variance for _, _, variance in steps)
    share = min(sum(passed for _, passed, _ in steps) / whole, 1.0)
    path, centred = share * returns, returns[:count] - returns[:count].mean()
    for close, passed, variance in steps:
        if variance:
            weight = math.sqrt(min(passed, variance) / whole) - share * math.sqrt(variance / whole)
            path[:count] += weight * centred[_shuffle(f"path {close:.0f}", count)]
    return path


def _nights_and_days(
    start: float, end: float, night_share: float
) -> Iterator[tuple[float, float, float]]:
    """When each begins and ends, and its variance a second. A weekend counts as one night."""
    day = add_business_days(new_york_date(start), -1)
    while (last_close := session_moment(day, "pm")) < end:
        day = add_business_days(day, 1)
        opening, close = session_moment(day, "am"), session_moment(day, "pm")
        yield last_close, opening, night_share / (opening - last_close)
        yield opening, close, (1 - night_share) / (close - opening)
