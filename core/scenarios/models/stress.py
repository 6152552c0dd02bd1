"""The named stress scenarios: the market moves, and everything else follows by beta."""

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ....schemas.errors import Unusable
from ...arrays import Floats
from ..columns import CURVE, TENOR_DAYS
from ..history.daily_moves import DailyMoves
from ..history.names import index_days
from ..history.universe import NameHistory
from .copula import LEAST_SHARED_DAYS
from .spread_pivots import term_damping


def beta_to(market: DailyMoves, moves: DailyMoves) -> float | None:
    """The slope of `moves` on the market's, through zero; None if they share too few days."""
    own, theirs = moves.paired(market)
    if len(own) < LEAST_SHARED_DAYS or not theirs.any():
        return None
    return float(own @ theirs / (theirs @ theirs))


class StressRows:
    """Each method gives one column's last rows, in the order of `names`."""

    def __init__(self, settings: ScenarioSettings, symbols: set[str]) -> None:
        scenarios = settings.historical_stress | settings.stress
        for name, stress in scenarios.items():
            if unknown := sorted(stress.moves.keys() - symbols):
                raise Unusable(f"stress scenario {name!r} moves {unknown[0]}, which has no history")
        self.names = tuple(scenarios)
        self._scenarios = list(scenarios.values())
        self._pivots = settings.pivots
        self._market = np.log1p([stress.market for stress in self._scenarios])
        self._volatility = np.log1p([stress.volatility for stress in self._scenarios])

    def price(self, name: NameHistory, beta: float, last_close: float) -> Floats:
        if name.kind == "volatility":
            rows = self._at_tenor(index_days(name.symbol))
        else:
            rows = beta * self._market
        for row, stress in enumerate(self._scenarios):
            if (change := stress.moves.get(name.symbol)) is not None:
                rows[row] = change * abs(last_close) if name.absolute else np.log1p(change)
        return rows

    def pivot(self, pivot: str) -> Floats:
        return self._at_tenor(TENOR_DAYS[pivot.partition(":")[0]])

    def curve(self, factor: str, beta: float) -> Floats:
        rows = beta * self._market
        for row, stress in enumerate(self._scenarios):
            if stress.yields is not None:
                rows[row] = stress.yields if factor == CURVE[0] else 0.0
        return rows

    def _at_tenor(self, days: int) -> Floats:
        return self._volatility * term_damping(TENOR_DAYS["1m"], days, self._pivots)
