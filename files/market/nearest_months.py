"""Futures prices by nearest month: which contract stood in each column on each day."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats
from ...core.history import Dates
from ...schemas.errors import Unusable
from .contracts import MONTH_CODES
from .expiries import ExpiryTable

_NUMBERED = re.compile(r"(.*?)[-_ .]?(\d\d?)(?:!|M| COMDTY| INDEX)?", re.ASCII)
_FURTHEST_ROLL = 10  # how many trading days from an expiry a roll is looked for
_CLEARLY = 0.5  # one reading of a day is clearly right if its misfit is under this share


def month_columns(header: Sequence[str], root: str) -> dict[int, int]:
    """The place of each month, from 1, under headers such as CL01, CLc2 and M3."""
    by_prefix: dict[str, dict[int, int]] = {}
    for place, cell in enumerate(header):
        found = _NUMBERED.fullmatch(cell.strip().upper())
        if found and int(found[2]):
            places = by_prefix.setdefault(found[1], {})
            if places.setdefault(int(found[2]), place) != place:
                raise Unusable(f"two columns are both month {int(found[2])}")
    if any(root + code in by_prefix for code in MONTH_CODES):
        return {}  # CLZ1 is a December contract
    own = [prefix for prefix in by_prefix if prefix in (root, f"{root}C")] or list(by_prefix)
    return by_prefix[own[0]] if len(own) == 1 and 1 in by_prefix[own[0]] else {}


def by_contract(
    name: str, dates: Dates, months: Floats, table: ExpiryTable
) -> tuple[Dates, Floats, list[str]]:
    """The expiries, the prices by date and expiry, and any warnings."""
    expiries = np.array(table.expiries, "datetime64[D]")
    furthest = int(np.searchsorted(expiries, dates[-1])) + months.shape[1] - 1
    reach = expiries[min(furthest, len(expiries) - 1)]
    if holes := table.missing_months(dates[0].item(), reach.item()):
        raise Unusable(
            f"{table.name}: no contract expires in {', '.join(map(str, holes[:5]))}, "
            f"so the months of {name} cannot be told apart; add the missing expiries"
        )
    front, warnings = _checked_rolls(months, dates, expiries, table.name)
    contracts = front[:, None] + np.arange(months.shape[1])
    # Before the first expiry, a day may belong to a still earlier contract.
    shortest_life = np.diff(expiries).min() if len(expiries) > 1 else np.timedelta64(28, "D")
    known = (contracts < len(expiries)) & (dates > expiries[0] - shortest_life)[:, None]
    unknown = ~known & ~np.isnan(months)
    if unknown.any():
        days = dates[unknown.any(axis=1)]
        warnings.append(
            f"left out {unknown.sum():,} prices from {days[0]} to {days[-1]}: "
            f"{table.name} has expiries only from {expiries[0]} to {expiries[-1]}"
        )
    prices = np.full((len(dates), len(expiries)), np.nan)
    prices[np.nonzero(known)[0], contracts[known]] = months[known]
    return expiries, prices, warnings


def _checked_rolls(
    months: Floats, dates: Dates, expiries: Dates, table_name: str
) -> tuple[NDArray[np.intp], list[str]]:
    """Each day's first contract, after comparing the table's rolls with those in the prices.

    On the day of a roll the curve's shape is yesterday's shifted by one column.
    """
    front = np.searchsorted(expiries, dates)
    rolls = np.flatnonzero(np.diff(front))
    if months.shape[1] < 3 or not rolls.size:
        return front, []
    stayed = _misfit(months[1:, :-1] - months[:-1, :-1])
    rolled = _misfit(months[1:, :-1] - months[:-1, 1:])
    looks_rolled, looks_unrolled = rolled < _CLEARLY * stayed, stayed < _CLEARLY * rolled

    def support(early: int) -> int:
        days = rolls[(rolls >= early) & (rolls - early < len(stayed))] - early
        return int(looks_rolled[days].sum() - looks_unrolled[days].sum())

    warnings = []
    early = max(range(-_FURTHEST_ROLL, _FURTHEST_ROLL + 1), key=support)
    if support(early) - support(0) >= max(3, len(rolls) / 4):
        if early < 0:
            raise Unusable(
                f"{table_name}: the prices roll {_trading_days(-early)} late, "
                "so these are not the last trading days"
            )
        warnings.append(f"the prices roll {_trading_days(early)} early, and were read that way")
        upcoming = np.busday_offset(dates[-1], np.arange(1, early + 1), roll="backward")
        front = np.searchsorted(expiries, np.concatenate([dates, upcoming])[early:])
        rolls = np.flatnonzero(np.diff(front))
    for roll in rolls[looks_unrolled[rolls]]:
        near = np.arange(max(roll - _FURTHEST_ROLL, 0), min(roll + _FURTHEST_ROLL, len(stayed)))
        if looks_rolled[near].any():
            seen = near[np.nanargmin(np.where(looks_rolled[near], rolled[near], np.nan))]
            warnings.append(
                f"the prices seem to roll on {dates[seen + 1]}, but by {table_name} "
                f"they roll on {dates[roll + 1]}; check that expiry"
            )
    return front, warnings


def _misfit(changes: Floats) -> Floats:
    """How far each day's changes are from a parallel shift."""
    return np.nansum(np.abs(np.diff(changes, axis=1)), axis=1)


def _trading_days(count: int) -> str:
    return f"{count} trading day{'s' * (count > 1)}"
