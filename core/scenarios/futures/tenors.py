"""From contracts' prices to moves at constant tenors. Every move is within one contract."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from ....schemas.config.futures import FuturesSettings
from ...arrays import Floats
from ...history import Dates, FuturesHistory, History
from ...products.known_symbols import FUTURES_ROOTS, VIX
from ..history.daily_moves import count_until

# In calendar days. The model has a risk factor at each.
TENORS = (1, 30, 60, 90, 120, 150, 180, 210, 270, 365, 545, 730, 1095, 1825, 3650)
LEVEL_TENOR, NEAREST_MONTH = 90, 30
_BEND = 15  # days; see `position`
_LONGEST_STEP = np.timedelta64(7, "D")  # between two days' prices; more is a hole in the history


def position(days: ArrayLike) -> Floats:
    """Moves are interpolated along this scale, since they change fastest near expiry."""
    return np.log(np.asarray(days, dtype=np.float64) + _BEND)


def weights(days: ArrayLike, tenors: ArrayLike) -> Floats:
    """The matrix that takes moves at `tenors` to moves at `days`."""
    known = position(tenors)
    return np.array([np.interp(position(days), known, row) for row in np.eye(len(known))]).T


@dataclass(frozen=True)
class ContractMoves:
    """Each array has a row for each date, and a column for each contract."""

    dates: Dates  # the day on which each move ended
    days_left: Floats  # when it began
    values: Floats  # NaN where a contract has none

    def __len__(self) -> int:
        return len(self.dates)

    def last(self, count: int) -> "ContractMoves":
        return ContractMoves(self.dates[-count:], self.days_left[-count:], self.values[-count:])

    def at_tenors(self, tenors: ArrayLike) -> Floats:
        """A column for each tenor.

        Before the first contract the curve keeps the slope of its first month, so that the
        shortest tenor is as lively on the day after a roll as on the day before.
        """
        wanted = position(tenors)
        moves = np.empty((len(self), len(wanted)))
        for row, (days, values) in enumerate(self.curves()):
            known, month_later = position(days), position(min(days[0] + NEAREST_MONTH, days[-1]))
            slope = (np.interp(month_later, known, values) - values[0]) / (month_later - known[0])
            moves[row] = np.interp(wanted, known, values) + slope * np.minimum(wanted - known[0], 0)
        return moves

    def curves(self) -> list[tuple[Floats, Floats]]:
        """For each date, the days left and the moves of the contracts that have one."""
        rows = zip(self.days_left, self.values, ~np.isnan(self.values), strict=True)
        return [(days[known], values[known]) for days, values, known in rows]


def contract_moves(
    history: FuturesHistory, settings: FuturesSettings, *, absolute: bool
) -> ContractMoves:
    """Changes in price, or log returns, on the days on which two or more contracts have one."""
    prices = history.prices
    if not absolute:
        floors = settings.price_floor * median_prices(history)
        prices = np.log(np.maximum(prices, np.where(floors > 0, floors, np.nan)[:, None]))
    values = np.diff(prices, axis=0)
    kept = ((~np.isnan(values)).sum(axis=1) >= 2) & (np.diff(history.dates) <= _LONGEST_STEP)
    days_left = (history.expiries - history.dates[:-1, None]).astype(np.float64)
    return ContractMoves(history.dates[1:][kept], days_left[kept], values[kept])


def median_prices(history: FuturesHistory) -> Floats:
    """Each day's, the lower of two in the middle."""
    counts = (~np.isnan(history.prices)).sum(axis=1)
    return np.sort(history.prices, axis=1)[np.arange(len(counts)), (counts - 1) // 2]


def rows_of(history: FuturesHistory, rows: slice | list[int]) -> FuturesHistory:
    """Some of its days, with only the contracts that have a price on any of them."""
    prices = history.prices[rows]
    listed = ~np.isnan(prices).all(axis=0)
    return FuturesHistory(
        history.root, history.dates[rows], history.expiries[listed], prices[:, listed]
    )


def futures_until(history: FuturesHistory, day: date) -> FuturesHistory:
    end = count_until(history.dates, day)
    return FuturesHistory(history.root, history.dates[:end], history.expiries, history.prices[:end])


def follows_vix(root: str) -> bool:
    return FUTURES_ROOTS.get(root, root) == VIX


def nearest_month(history: FuturesHistory, settings: FuturesSettings) -> History:
    """`CL=F`: the value of a position that always has a month left, with no jump at a roll."""
    medians = median_prices(history)
    absolute = bool((medians <= 0).any())
    moves = contract_moves(history, settings, absolute=absolute)
    gains = moves.at_tenors([NEAREST_MONTH])[:, 0].cumsum()
    closes = medians[0] + gains if absolute else medians[0] * np.exp(gains)
    return History(f"{history.root}=F", moves.dates, closes)
