"""A history of fitted volatility surfaces: a date and `beta_1` to `beta_5` in each row."""

import re
from dataclasses import replace

import numpy as np

from ...core.validation.surface_history import (
    FACTOR_COUNT,
    LOWEST_VOLATILITY,
    SurfaceHistory,
    fitted_volatility,
)
from ...schemas.errors import Unusable
from ..hints import NO_HINTS, Hints
from ..spellings import split_argument
from ..tables.header import read_table
from ..tables.table import Table

_HIGHEST_VOLATILITY = 5.0  # more is surely in percent


def read_surface_history(argument: str, hints: Hints = NO_HINTS) -> SurfaceHistory:
    """From `SYMBOL=FILE`."""
    symbol, path = split_argument(argument)
    if symbol is None:
        raise Unusable(f"--surface {path}: say whose surface it is, as in SPX={path}")
    table = read_table(path, replace(hints, columns={"date": "Dates"} | hints.columns))
    factors = np.column_stack([table.numbers(column) for column in _factor_columns(table)])
    days = np.array([moment.day for moment in table.dates()], "datetime64[D]")
    complete = np.isfinite(factors).all(axis=1)
    table.left_out(np.flatnonzero(~complete).tolist(), "a factor is missing")
    rows: dict[np.datetime64, int] = {}
    for row in np.flatnonzero(complete).tolist():
        earlier = rows.setdefault(days[row], row)
        if not np.array_equal(factors[earlier], factors[row]):
            raise table.error(row, f"this date has other factors on line {table.lines[earlier]}")
        at_the_money = fitted_volatility(factors[row], 1 / 12, 1.0)
        if not LOWEST_VOLATILITY < at_the_money < _HIGHEST_VOLATILITY:
            raise table.error(
                row, "these factors give no one-month volatility between 1% and 500%; 0.2 is 20%"
            )
    if not rows:
        raise Unusable(f"{table.name}: no row has all five factors")
    kept = [rows[day] for day in sorted(rows)]
    return SurfaceHistory(symbol, days[kept], factors[kept])


def _factor_columns(table: Table) -> list[int]:
    names = [re.sub(r"[\W_]", "", name.lower()) for name in table.header]
    wanted = [f"beta{number}" for number in range(1, FACTOR_COUNT + 1)]
    if "date" not in table or any(names.count(name) != 1 for name in wanted):
        raise Unusable(
            f"{table.name}: expected a surface's factors, in the columns date and beta_1 to beta_5"
        )
    return [names.index(name) for name in wanted]
