"""Each risk factor's sorted moves, made once for one scenario set."""

from ...schemas.config.margin import MarginSettings
from ..products.risk_factor import RiskFactor
from ..scenarios.scenario_set import ScenarioSet
from .moves import SortedMoves


class FactorCache:
    def __init__(self, scenarios: ScenarioSet, settings: MarginSettings) -> None:
        self.scenarios, self.settings = scenarios, settings
        self.size = scenarios.count + len(scenarios.stress_names)
        # By name, so that a bond's factor for today replaces the one for yesterday.
        self._loaded: dict[str, tuple[RiskFactor, SortedMoves]] = {}

    def load(self, factor: RiskFactor) -> SortedMoves:
        known = self._loaded.get(factor.name)
        if known is None or known[0] != factor:
            columns = factor.columns(self.scenarios, self.settings)
            if not self.settings.volatility_moves:
                columns = columns._replace(pivots=None)
            known = factor, SortedMoves(factor.name, columns, self.scenarios.count)
            self._loaded[factor.name] = known
        return known[1]
