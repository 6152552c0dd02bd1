"""Everything that a calibration may look at, checked once and then cut off at a date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ....schemas.errors import Unusable
from ...history import ChainDay, CurveHistory, FuturesHistory, History
from ...products.known_symbols import VOLATILITY_INDICES
from ..futures.tenors import follows_vix, futures_until, nearest_month
from .chain_pivots import PivotHistory, pivot_history
from .daily_moves import DailyMoves, history_until
from .names import index_days, index_or_follower
from .treasury import factor_moves

_LONGEST_USUAL_GAP = np.timedelta64(4, "D")
_HIGHEST_INDEX = 1000  # percent; more is surely a price


@dataclass(frozen=True)
class CalibrationData:
    histories: dict[str, History]
    indices: dict[str, dict[int, History]]  # by underlying, then by tenor in days
    chains: dict[str, PivotHistory]
    curve: dict[str, DailyMoves]
    futures: dict[str, FuturesHistory] = field(default_factory=dict)  # by root

    def until(self, day: date) -> "CalibrationData":
        """What was known at that day's close. Every fit goes through here, so none sees ahead."""
        return CalibrationData(
            {symbol: history_until(history, day) for symbol, history in self.histories.items()},
            {
                symbol: {days: history_until(index, day) for days, index in tenors.items()}
                for symbol, tenors in self.indices.items()
            },
            {symbol: pivots.until(day) for symbol, pivots in self.chains.items()},
            {name: moves.until(day) for name, moves in self.curve.items()},
            {root: futures_until(history, day) for root, history in self.futures.items()},
        )


def gather(
    histories: Sequence[History],
    settings: ScenarioSettings,
    *,
    implied: Mapping[str, Sequence[History]] | None = None,
    chains: Mapping[str, Sequence[ChainDay]] | None = None,
    curve: CurveHistory | None = None,
    futures: Sequence[FuturesHistory] = (),
) -> CalibrationData:
    """`implied` and `chains` are keyed by underlying; an index's symbol gives its tenor."""
    prices: dict[str, History] = {}
    for history in histories:
        if history.symbol in prices:
            raise Unusable(f"{history.symbol} has two histories; name one, as in SYMBOL=FILE")
        prices[history.symbol] = _checked(history)
    roots = _futures_roots(futures)
    if roots and not prices:  # a set needs one name, for its calendar and its volatility pivots
        first = roots[min(roots, key=lambda root: (follows_vix(root), root))]
        stand_in = nearest_month(first, settings.futures)
        prices[stand_in.symbol] = stand_in
    if not prices:
        raise Unusable("there is no price history to calibrate on")
    indices = _volatility_indices(implied or {}, prices)
    vix = indices.get(index_or_follower("SPX", prices) or "", {}).get(30)
    if vix is not None:  # VIX futures and options move by it
        prices.setdefault("VIX", History("VIX", vix.dates, vix.closes))
    return CalibrationData(
        prices,
        indices,
        {_underlying(name, prices): pivot_history(days) for name, days in (chains or {}).items()},
        {} if curve is None else factor_moves(curve, settings.curve),
        roots,
    )


def _futures_roots(futures: Sequence[FuturesHistory]) -> dict[str, FuturesHistory]:
    roots: dict[str, FuturesHistory] = {}
    for history in sorted(futures, key=lambda history: history.root):
        what = f"the history of {history.root} by contract"
        if roots.setdefault(history.root, history) is not history:
            raise Unusable(f"{what} is given twice")
        if history.prices.shape != (len(history.dates), len(history.expiries)):
            raise Unusable(f"{what} needs a row for each date and a column for each expiry")
        priced = ~np.isnan(history.prices)
        if not priced.size or not priced.any(axis=1).all() or np.isinf(history.prices).any():
            raise Unusable(f"{what} needs a price on each of its dates, and none infinite")
        if (np.diff(history.expiries) <= np.timedelta64(0, "D")).any():
            raise Unusable(f"{what} is not in order of expiry")
        if (priced & (history.dates[:, None] > history.expiries)).any():
            raise Unusable(f"{what} has a price after its contract's expiry")
        _checked(History(history.root, history.dates, np.nanmax(history.prices, axis=1)))
    return roots


def _volatility_indices(
    implied: Mapping[str, Sequence[History]], prices: Mapping[str, History]
) -> dict[str, dict[int, History]]:
    indices: dict[str, dict[int, History]] = {}
    for name, histories in implied.items():
        tenors = indices.setdefault(_underlying(name, prices), {})
        for index in histories:
            days = index_days(index.symbol)
            if days in tenors:
                raise Unusable(
                    f"{name} has two volatility indices of {days} days; say which is which, "
                    f"as in --implied {name}:3m=FILE"
                )
            if (
                wrong := np.flatnonzero((index.closes <= 0) | (index.closes > _HIGHEST_INDEX))
            ).size:
                raise Unusable(
                    f"{index.closes[wrong[0]]:g} on {index.dates[wrong[0]]} cannot be "
                    f"an implied volatility of {name}"
                )
            tenors[days] = _checked(index)
    for symbol, (index, days) in VOLATILITY_INDICES.items():  # given among the price histories
        if symbol in prices and (underlying := index_or_follower(index, prices)):
            indices.setdefault(underlying, {}).setdefault(days, prices[symbol])
    return indices


def _underlying(name: str, prices: Mapping[str, History]) -> str:
    found = index_or_follower(name, prices)
    if found is None:
        raise Unusable(f"there is implied volatility for {name}, but no history of its price")
    return found


def _checked(history: History) -> History:
    if not np.isfinite(history.closes).all():
        raise Unusable(f"the history of {history.symbol} has a close that is not a number")
    gaps = np.diff(history.dates)
    if (gaps <= np.timedelta64(0, "D")).any():
        raise Unusable(f"the history of {history.symbol} is not in order of date")
    if len(gaps) >= 10 and (gaps > _LONGEST_USUAL_GAP).mean() > 0.5:
        raise Unusable(f"the history of {history.symbol} is not daily")
    return history
