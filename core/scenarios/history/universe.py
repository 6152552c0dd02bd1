"""Sorting the names of a calibration: which can be fitted, and which is the primary one."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ....schemas.config.scenarios import FactorKind, ScenarioSettings
from ....schemas.errors import Unusable
from ...history import History
from ..scenario_set import market_factor
from .calibration_data import CalibrationData
from .daily_moves import DailyMoves, price_moves
from .names import is_equity, kind_of


@dataclass(frozen=True)
class NameHistory:
    """One stock, index, future or currency, with its daily moves."""

    symbol: str
    kind: FactorKind
    equity: bool
    absolute: bool  # its moves are in price units
    moves: DailyMoves  # its whole history
    why_not_fitted: str | None  # None if it can be


def name_of(history: History, settings: ScenarioSettings) -> NameHistory:
    symbol, kind = history.symbol, kind_of(history.symbol, settings)
    window = history.closes[-settings.days - 1 :]
    absolute = bool((window <= 0).any())
    if absolute and kind != "future":
        if symbol in settings.kinds or kind != "stock" or window.min() == 0:
            day = history.dates[np.flatnonzero(history.closes <= 0)[-1]]
            raise Unusable(
                f"{symbol} closed at or below zero on {day}; "
                "if it is a future, say so under [scenarios.kinds]"
            )
        kind = "future"  # a zero is more likely a hole in the data, but only a future goes below
    moves = price_moves(history, absolute=absolute)
    changes = np.count_nonzero(moves.last(settings.days).values)
    why_not_fitted = None
    if len(moves) < settings.least_days:
        why_not_fitted = f"{len(moves)} days of history, of the {settings.least_days} needed"
    elif changes < settings.least_days / 2:
        why_not_fitted = f"its price changed on only {changes} days"
    return NameHistory(
        symbol, kind, is_equity(symbol, kind, settings), absolute, moves, why_not_fitted
    )


def names_of(sources: CalibrationData, settings: ScenarioSettings) -> list[NameHistory]:
    """The primary name, and then the rest by symbol.

    The primary name's trading days are the calibration's calendar, and every other name's
    correlation is measured against it. It is the market factor, unless no name can be one.
    """
    names = {symbol: name_of(history, settings) for symbol, history in sources.histories.items()}
    fitted = [name for name in names.values() if name.why_not_fitted is None]
    if not fitted:
        name = next(iter(names.values()))
        raise Unusable(f"no name can be calibrated: {name.symbol} has {name.why_not_fitted}")
    candidates = [name for name in fitted if can_be_market(name)]
    equities_first = sorted(candidates, key=lambda name: not name.equity)
    primary = market_factor([name.symbol for name in equities_first]) or fitted[0].symbol
    return sorted(names.values(), key=lambda name: (name.symbol != primary, name.symbol))


def dollar_volume(history: History, days: int) -> float | None:
    """The median of the last days that had trades, times the share of days that did.

    A few frantic days do not make a stock liquid. None if there are no volumes but zeros, which
    is how vendors write that they have none.
    """
    if history.dollar_volumes is None:
        return None
    recent = history.dollar_volumes[-days:]
    traded = recent[recent > 0]
    if not traded.size:
        return None
    return float(np.median(traded) * traded.size / np.count_nonzero(recent >= 0))


def can_be_market(name: NameHistory) -> bool:
    return not name.absolute and name.kind != "volatility"


def last_close(sources: CalibrationData, settings: ScenarioSettings, as_of: date | None) -> date:
    """The primary name's last close up to `as_of`: the date that a set will bear."""
    if as_of is not None:
        sources = sources.until(as_of)
        if not any(len(history.dates) for history in sources.histories.values()):
            raise Unusable(f"there is no history up to {as_of}")
    return names_of(sources, settings)[0].moves.last_day
