"""The named stress scenarios: real moves where a history has them, and otherwise by beta."""

from datetime import date

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ....schemas.errors import Unusable
from ...arrays import Floats
from ...calendar import add_business_days
from ...history import History
from ...products.known_symbols import VOLATILITY_INDICES
from ..columns import CURVE, TENOR_DAYS
from ..history.calibration_data import CalibrationData
from ..history.daily_moves import DailyMoves, count_until
from ..history.names import index_days, index_or_follower
from ..history.universe import NameHistory
from .copula import LEAST_SHARED_DAYS
from .spread_pivots import nearest_tenor, term_damping


def beta_to(market: DailyMoves, moves: DailyMoves) -> float | None:
    """The slope of `moves` on the market's, through zero; None if they share too few days."""
    own, theirs = moves.paired(market)
    if len(own) < LEAST_SHARED_DAYS or not theirs.any():
        return None
    return float(own @ theirs / (theirs @ theirs))


class StressRows:
    """`price`, `pivot` and `curve` each give one column's last rows, in the order of `names`.

    `sources` ends on the set's date, so a stress that came later is never replayed.
    """

    def __init__(
        self, settings: ScenarioSettings, sources: CalibrationData, market: str | None
    ) -> None:
        scenarios = settings.historical_stress | settings.stress
        for name, stress in scenarios.items():
            if unknown := sorted(stress.moves.keys() - {*sources.histories, *sources.futures}):
                raise Unusable(f"stress scenario {name!r} moves {unknown[0]}, which has no history")
        self.names = tuple(scenarios)
        self._scenarios = list(scenarios.values())
        self._sources = sources
        self._pivots, self._days = settings.pivots, settings.days
        self.market_moves = np.log1p([stress.market for stress in self._scenarios])
        self._volatility = np.log1p([stress.volatility for stress in self._scenarios])
        self.closes = {  # by row: the close before the two days, and the last of them
            row: (add_business_days(stress.last_day, -2), stress.last_day)
            for row, stress in enumerate(self._scenarios)
            if stress.last_day is not None
        }
        if market is not None:  # betas apply to its real moves, where it has them
            self.market_moves = _or_else(self._real(sources.histories[market]), self.market_moves)

    def price(self, name: NameHistory, beta: float, index: NameHistory | None) -> Floats:
        """`index` is the one that the name is mapped to. A fund that is younger than a stress
        follows that index's real move, so that the two still hedge each other."""
        history = self._sources.histories[name.symbol]
        if name.kind == "volatility":
            underlying = index_or_follower(_underlying(name.symbol), self._sources.indices)
            rows = self.pivot(underlying or "", index_days(name.symbol))
        else:
            rows = beta * self.market_moves
        if index and (to_index := beta_to(index.moves, name.moves.last(self._days))) is not None:
            rows = _or_else(to_index * self._real(self._sources.histories[index.symbol]), rows)
        moves = _or_else(self.stated(name.symbol), self._real(history))
        return _or_else(np.expm1(moves) * abs(history.closes[-1]) if name.absolute else moves, rows)

    def pivot(self, symbol: str, days: int) -> Floats:
        """By the term rule, from the nearest of the real indices and the stated one-month move."""
        indices = self._sources.indices.get(symbol, {})
        real = {tenor: self._real(index) for tenor, index in indices.items()}
        rows = np.empty(len(self.names))
        for row, stated in enumerate(self._volatility):
            known = {TENOR_DAYS["1m"]: stated}
            known |= {tenor: moves[row] for tenor, moves in real.items() if np.isfinite(moves[row])}
            nearest = nearest_tenor(days, known)
            rows[row] = known[nearest] * term_damping(nearest, days, self._pivots)
        return rows

    def curve(self, factor: str, beta: float) -> Floats:
        rows, moves = beta * self.market_moves, self._sources.curve[factor]
        for row, (before, last) in self.closes.items():
            real = moves.after(before).until(last)
            if len(real) == 2:
                rows[row] = real.values.sum()
        for row, stress in enumerate(self._scenarios):
            if stress.yields is not None:
                rows[row] = stress.yields if factor == CURVE[0] else 0.0
        return rows

    def replayed(self, symbol: str) -> tuple[str, ...]:
        return tuple(self.names[row] for row in self._replayed_rows(symbol))

    def replayed_days(self, symbol: str) -> list[tuple[date, date]]:
        """The first and last day of each."""
        closes = (self.closes[row] for row in self._replayed_rows(symbol))
        return [(add_business_days(before, 1), last) for before, last in closes]

    def _replayed_rows(self, symbol: str) -> list[int]:
        real = self._real(self._sources.histories[symbol])
        return np.flatnonzero(np.isfinite(real) & np.isnan(self.stated(symbol))).tolist()

    def stated(self, symbol: str) -> Floats:
        """The log returns that the settings give a name or a futures root; NaN where none."""
        return np.log1p([stress.moves.get(symbol, np.nan) for stress in self._scenarios])

    def _real(self, history: History) -> Floats:
        """Log returns; NaN in a row for which the history lacks either close."""
        rows = np.full(len(self.names), np.nan)
        for row, days in self.closes.items():
            before, after = (_close_on(history, day) for day in days)
            if before > 0 and after > 0:
                rows[row] = np.log(after / before)
        return rows


def _underlying(volatility_index: str) -> str:
    return VOLATILITY_INDICES.get(volatility_index, ("", 0))[0]


def _close_on(history: History, day: date) -> float:
    at = count_until(history.dates, day) - 1
    return float(history.closes[at]) if at >= 0 and history.dates[at].item() == day else np.nan


def _or_else(moves: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(moves), others, moves)
