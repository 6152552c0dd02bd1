"""Each risk factor's sorted moves, made once for one scenario set."""

import numpy as np

from ...schemas.config import Config
from ..arrays import Floats
from ..products.risk_factor import FactorColumns, RiskFactor, padded, row_count
from ..scenarios.columns import PIVOTS, SHORT_PIVOTS
from ..scenarios.scenario_set import ScenarioSet
from .kernels.legs import RATE_TENORS
from .moves import SortedMoves


class FactorCache:
    def __init__(self, scenarios: ScenarioSet, config: Config) -> None:
        self.scenarios, self.settings, self._config = scenarios, config.margin, config
        self.size = row_count(scenarios)
        yields = scenarios.yield_changes(RATE_TENORS)
        self.has_curve = yields is not None
        self._yields = None if yields is None else padded(yields, scenarios)
        # By name, so that a bond's or a future's factor for today replaces the one for yesterday.
        self._loaded: dict[tuple[type, str], tuple[RiskFactor, SortedMoves]] = {}

    def load(self, factor: RiskFactor) -> SortedMoves:
        known = self._loaded.get(key := (type(factor), factor.name))
        if known is None or known[0] != factor:
            columns = factor.columns(self.scenarios, self._config)
            pivots = self._all_pivots(columns)
            moves = SortedMoves(columns, pivots, self._yields, self.scenarios.count)
            known = self._loaded[key] = factor, moves
        return known[1]

    def _all_pivots(self, columns: FactorColumns) -> Floats | None:
        """By tenor and then by delta, from nine days up. A set without those has the term rule."""
        pivots, short = columns.pivots, columns.short_pivots
        if not self.settings.volatility_moves or (pivots is None and short is None):
            return None
        if pivots is None:
            pivots = np.zeros((len(PIVOTS), self.size))
        if short is None:
            short = self.settings.stand_ins.nine_day_multiple * pivots[: len(SHORT_PIVOTS)]
        return np.vstack([short, pivots])
