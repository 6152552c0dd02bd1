"""The names of a scenario set's columns, which are also the header of its CSV."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.errors import Unusable
from ..arrays import Floats

TENOR_DAYS = {"9d": 9, "1m": 30, "3m": 91, "1y": 365, "3y": 1095, "5y": 1825, "10y": 3650}
PIVOTS = tuple(f"{tenor}:{delta}" for tenor in ("1m", "3m", "1y") for delta in (25, 50, 75))
SHORT_PIVOTS = tuple(f"9d:{delta}" for delta in (25, 50, 75))
LONG_PIVOTS = tuple(
    f"{tenor}:{delta}" for tenor in ("3y", "5y", "10y") for delta in (10, 25, 50, 75, 90)
)
# The 1y pivot that replaces each long pivot that a set lacks.
SUBSTITUTE_PIVOTS = dict(
    zip(LONG_PIVOTS, ("1y:25", "1y:25", "1y:50", "1y:75", "1y:75") * 3, strict=True)
)
CHANGE = "change"  # `CL:change` is in price units, where `CL` would be a log return
CURVE = ("curve:level", "curve:slope", "curve:curvature")
CURVE_DECAY = "curve:decay"

# Beyond these a value is surely in the wrong unit, such as percent.
_LARGEST_LOG_MOVE = 10.0
_LARGEST_CURVE_MOVE = 1.0
_LARGEST_CHANGE = 1e9


# A symbol may itself hold a colon, so a column is split at its end.
_PART = re.compile(
    rf"(.*?)(?::(\d+[a-z]:\d+|\d+d(?::{CHANGE}|:shock)?|{CHANGE}))?", re.IGNORECASE | re.DOTALL
)


def split_column(column: str) -> tuple[str, str | None]:
    """`SPX:1m:25` is SPX and `1m:25`; `SPX` is SPX and None."""
    match = _PART.fullmatch(column)
    assert match is not None
    return match[1], match[2]


def futures_column(root: str, days: int, *, absolute: bool) -> str:
    """`VX:30d` is the return of a VX future with 30 days left; `CL:30d:change` is in dollars."""
    return f"{root}:{days}d:{CHANGE}" if absolute else f"{root}:{days}d"


def shock_column(root: str, days: int) -> str:
    """A tenor's own shocks, from which a rescale works out the moves again. No CSV has one."""
    return f"{root}:{days}d:shock"


def futures_tenor(column: str) -> tuple[str, int, bool] | None:
    """What `futures_column` made the name from, if it is such a name."""
    root, part = split_column(column)
    found = re.fullmatch(rf"(\d{{1,5}})d(:{CHANGE})?", part or "")
    return (root, int(found[1]), bool(found[2])) if root and found else None


def priced_symbol(column: str) -> str | None:
    """The symbol whose price this column moves, if it moves one."""
    symbol, part = split_column(column)
    return symbol if part in (None, CHANGE) and column not in CURVE else None


def checked_columns(columns: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Copies of a user's columns, or `Unusable` naming the first that makes no sense."""
    checked = {name: np.array(values, dtype=np.float64) for name, values in columns.items()}
    if not checked:
        raise Unusable("a scenario set needs at least one column")
    rows = next(iter(checked.values())).size
    for name, values in checked.items():
        if values.shape != (rows,):
            raise Unusable(f"column {name} has {values.size} values, where the first has {rows}")
        limit = _limit(name, checked)
        wrong = np.flatnonzero(~(np.abs(values) <= limit))
        if wrong.size:
            raise Unusable(
                f"column {name} has {values[wrong[0]]:g} in scenario {wrong[0] + 1}: "
                f"expected a fraction, not a percentage, between -{limit:g} and {limit:g}"
            )
    decay = checked.get(CURVE_DECAY)
    if decay is not None and rows and (decay[0] <= 0 or np.ptp(decay) > 0):
        raise Unusable(f"column {CURVE_DECAY} must hold the same positive number in every row")
    return checked


def _limit(name: str, columns: Mapping[str, Floats]) -> float:
    symbol, part = split_column(name)
    if name in CURVE:
        return _LARGEST_CURVE_MOVE
    head, colon, _ = name.partition(":")
    misspelt = colon and (head in columns or head.lower() == "curve")
    if name == CURVE_DECAY or (name == symbol != "" and not misspelt):
        return _LARGEST_LOG_MOVE
    if symbol and part == CHANGE:
        if symbol in columns:
            raise Unusable(f"columns {symbol} and {name} both move the price of {symbol}")
        return _LARGEST_CHANGE
    if tenor := futures_tenor(name):
        root, _, absolute = tenor
        if any(
            other and other[::2] == (root, not absolute) for other in map(futures_tenor, columns)
        ):
            raise Unusable(f"the tenors of {root} must be all returns, or all price changes")
        return _LARGEST_CHANGE if absolute else _LARGEST_LOG_MOVE
    if part in SHORT_PIVOTS + PIVOTS + LONG_PIVOTS:
        if symbol not in columns and f"{symbol}:{CHANGE}" not in columns:
            raise Unusable(f"column {name} needs a column {symbol} of returns beside it")
        return _LARGEST_LOG_MOVE
    raise Unusable(
        f"column {name!r} is not a symbol (SPX), a volatility pivot (SPX:1m:25; tenors 9d, 1m, "
        f"3m, 1y by deltas 25, 50, 75), a price change (CL:{CHANGE}), a futures tenor (VX:30d) "
        f"or one of {', '.join(CURVE)}"
    )
