"""Treasury par curves: a row for each day and a column for each tenor, in percent."""

import logging
from datetime import date
from pathlib import Path

import numpy as np

from ...core.history import CurveHistory
from ...schemas.errors import Unusable
from ..hints import NO_HINTS, Hints
from ..tables.columns import tenor_of
from ..tables.header import expect, read_table
from ..tables.table import Table

log = logging.getLogger(__name__)


def read_curve_history(path: Path, hints: Hints = NO_HINTS) -> CurveHistory:
    return curve_history(expect(read_table(path, hints), "curve"))


def curve_history(table: Table) -> CurveHistory:
    columns = sorted((t, at) for at, name in enumerate(table.header) if (t := tenor_of(name)))
    tenors = np.array([tenor for tenor, _ in columns])
    if len(set(tenors)) < len(tenors):
        raise Unusable(f"{table.name}: the header names one tenor twice")
    yields = np.column_stack([table.numbers(at, unit=0.01) for _, at in columns])
    blank = [bool(np.isnan(row).all()) for row in yields]
    if all(blank):
        raise Unusable(f"{table.name}: no row has a yield")
    # Bills have paid under 0.2%, but no bond of five years or more ever has.
    if not np.isnan(yields[:, tenors >= 5]).all() and np.nanmax(yields) < 0.0019:
        log.warning("%s: the yields are too small to be percent, so read as fractions", table.name)
        yields *= 100
    for row, column in np.argwhere((yields < -0.05) | (yields > 0.5))[:1]:
        name = table.header[columns[column][1]]
        raise table.error(row, f"`{name}`: {yields[row, column]:.0%} is not a Treasury yield")
    by_day: dict[date, int] = {}
    for row, (day, _) in enumerate(table.dates()):
        earlier = row if blank[row] else by_day.setdefault(day, row)
        if earlier != row and not np.array_equal(yields[earlier], yields[row], equal_nan=True):
            raise table.error(row, f"{day} has other yields on line {table.lines[earlier]}")
    kept = set(by_day.values())
    table.left_out([row for row in range(len(table)) if row not in kept], "blank or repeated")
    days = sorted(by_day)
    return CurveHistory(np.array(days, "datetime64[D]"), tenors, yields[[by_day[d] for d in days]])
