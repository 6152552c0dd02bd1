"""A risk factor's daily moves, by date."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ...arrays import Floats
from ...history import Dates, History


@dataclass(frozen=True)
class DailyMoves:
    dates: Dates  # the day on which each move ended
    values: Floats

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def last_day(self) -> date:
        return self.dates[-1].item()

    def last(self, count: int) -> "DailyMoves":
        return DailyMoves(self.dates[-count:], self.values[-count:])

    def until(self, day: date) -> "DailyMoves":
        end = count_until(self.dates, day)
        return DailyMoves(self.dates[:end], self.values[:end])

    def after(self, day: date) -> "DailyMoves":
        start = count_until(self.dates, day)
        return DailyMoves(self.dates[start:], self.values[start:])

    def paired(self, other: "DailyMoves") -> tuple[Floats, Floats]:
        """Both factors' moves on the days that both have."""
        _, ours, theirs = np.intersect1d(
            self.dates, other.dates, assume_unique=True, return_indices=True
        )
        return self.values[ours], other.values[theirs]


def count_until(dates: Dates, day: date) -> int:
    return int(np.searchsorted(dates, np.datetime64(day, "D"), side="right"))


def history_until(history: History, day: date) -> History:
    end = count_until(history.dates, day)
    volumes = None if history.dollar_volumes is None else history.dollar_volumes[:end]
    return History(
        history.symbol, history.dates[:end], history.closes[:end], history.warnings, volumes
    )


def moves_since(history: History | None, day: date, *, absolute: bool = False) -> DailyMoves | None:
    """The moves after `day`. None if the history lacks that day's close, which they start from."""
    known = 0 if history is None else count_until(history.dates, day)
    if history is None or not known or history.dates[known - 1].item() != day:
        return None
    recent = History(history.symbol, history.dates[known - 1 :], history.closes[known - 1 :])
    return price_moves(recent, absolute=absolute)


def price_moves(history: History, *, absolute: bool = False) -> DailyMoves:
    """Changes in price, or log returns since the last close that was at or below zero."""
    if absolute:
        return DailyMoves(history.dates[1:], np.diff(history.closes))
    not_positive = np.flatnonzero(history.closes <= 0)
    start = not_positive[-1] + 1 if not_positive.size else 0
    return DailyMoves(history.dates[start + 1 :], np.diff(np.log(history.closes[start:])))
