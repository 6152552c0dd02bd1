"""The implied volatility at which a backtest values options on a past day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtri

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ..arrays import Floats
from ..history import Dates, History
from ..scenarios.borrowed import TRADING_DAYS
from ..scenarios.columns import PIVOTS, TENOR_DAYS
from ..scenarios.history.calibration_data import CalibrationData
from ..scenarios.history.daily_moves import count_until, history_until, price_moves
from ..scenarios.history.names import is_equity, kind_of
from ..scenarios.models.spread_pivots import term_damping

_TENORS = np.array([TENOR_DAYS[tenor] for tenor in ("1m", "3m", "1y")], dtype=float)
_WING = float(ndtri(0.75))  # standard deviations from the money to the 25- and 75-delta pivots
_LOWEST, _HIGHEST = 0.005, 10.0


@dataclass(frozen=True)
class VolatilitySource:
    description: str
    pivots: Callable[[date], Floats]  # (tenors, deltas) at a day's close


class PastVolatility:
    def __init__(self, sources: CalibrationData, settings: ScenarioSettings, market: str) -> None:
        self._sources, self._settings, self._market = sources, settings, market

    def source(self, lineage: Sequence[str], today: date) -> VolatilitySource:
        """Chosen once for a day and its outcome, so that a change of source is never a loss."""
        for name in lineage:
            if own := self._own(name, today):
                return own
        symbol = next((name for name in lineage if name in self._sources.histories), None)
        if symbol is None:
            raise Unusable(
                f"options on {lineage[0]} need a history of {lineage[-1]} to take a volatility from"
            )
        markets = self._own(self._market, today)
        if markets is None or not self._is_equity(symbol):
            return VolatilitySource(
                "its realised volatility, which leaves out moves in implied volatility",
                lambda day: self._smile(symbol, np.full(3, self._realised(symbol, day))),
            )
        ratio = self._sample(symbol, today) / self._sample(self._market, today)
        return VolatilitySource(
            f"{markets.description}, scaled by its own past volatility",
            lambda day: ratio * markets.pivots(day),
        )

    def of_series(self, pivots: Floats, days_left: float, strike_to_spot: float) -> float:
        """Total variance is linear in time, and log volatility in standard deviations."""
        tenor = float(np.clip(days_left, _TENORS[0], _TENORS[-1]))
        variances = [np.interp(tenor, _TENORS, column**2 * _TENORS) for column in pivots.T]
        high_strike, middle, low_strike = np.sqrt(np.array(variances) / tenor)
        deviations = -np.log(strike_to_spot) / (middle * np.sqrt(max(days_left, 1) / 365))
        deviations = np.clip(deviations, *self._settings.backtest.smile_range)
        wing = low_strike if deviations > 0 else high_strike
        volatility = middle * (wing / middle) ** (abs(deviations) / _WING)
        return float(np.clip(volatility, _LOWEST, _HIGHEST))

    def _own(self, symbol: str, today: date) -> VolatilitySource | None:
        chains = self._sources.chains.get(symbol)
        if chains and self._is_current(chains.dates, today):
            levels = chains.volatilities[:, : len(PIVOTS)].reshape(-1, 3, 3)
            return VolatilitySource(
                f"the pivots of {symbol}'s chains",
                lambda day: levels[count_until(chains.dates, day) - 1],
            )
        indices = {
            days: index
            for days, index in self._sources.indices.get(symbol, {}).items()
            if self._is_current(index.dates, today)
        }
        if not indices:
            return None
        return VolatilitySource(
            f"{', '.join(index.symbol for index in indices.values())} with an assumed smile",
            lambda day: self._smile(symbol, self._term_structure(indices, day)),
        )

    def _term_structure(self, indices: dict[int, History], day: date) -> Floats:
        """A tenor with no index lies between the nearest index and that index's past average."""
        levels = []
        for tenor in _TENORS:
            nearest = min(indices, key=lambda days, tenor=tenor: abs(np.log(days / tenor)))
            logs = np.log(history_until(indices[nearest], day).closes)
            weight = term_damping(nearest, tenor, self._settings.pivots)
            level = np.exp(weight * logs[-1] + (1 - weight) * logs.mean())
            levels.append(level / 100 if level > 3 else level)  # indices are quoted in percent
        return self._settings.backtest.at_the_money_ratio * np.array(levels)

    def _smile(self, symbol: str, at_the_money: Floats) -> Floats:
        slope = self._settings.backtest.smile_slope if self._is_equity(symbol) else 0.0
        return np.outer(at_the_money, np.exp(slope * _WING * np.array([-1, 0, 1])))

    def _realised(self, symbol: str, day: date) -> float:
        squares = self._returns(symbol, day)[::-1] ** 2
        weights = self._settings.backtest.realised_decay ** np.arange(len(squares))
        return max(float(np.sqrt(TRADING_DAYS * np.average(squares, weights=weights))), _LOWEST)

    def _sample(self, symbol: str, day: date) -> float:
        return max(float(np.sqrt(TRADING_DAYS * np.mean(self._returns(symbol, day) ** 2))), _LOWEST)

    def _returns(self, symbol: str, day: date) -> Floats:
        moves = price_moves(history_until(self._sources.histories[symbol], day))
        if not moves:
            raise Unusable(f"{symbol} has no return by {day} to take its options' volatility from")
        return moves.last(self._settings.days).values

    def _is_current(self, dates: Dates, today: date) -> bool:
        known = count_until(dates, today)
        return known > 0 and (today - dates[known - 1].item()).days <= self._settings.stale_days

    def _is_equity(self, symbol: str) -> bool:
        return is_equity(symbol, kind_of(symbol, self._settings), self._settings)
