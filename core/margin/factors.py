"""Which of the scenario set's risk factors moves each underlying."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...schemas.config.margin import MarginSettings
from ..arrays import Floats
from ..scenarios.scenario_set import PIVOTS, ScenarioSet
from .moves import Moves, Permutation


class Factors:
    def __init__(self, scenarios: ScenarioSet, settings: MarginSettings) -> None:
        self.scenarios = scenarios
        self.size = scenarios.count + len(scenarios.stress_names)
        self._settings = settings
        self._moves: dict[str, tuple[Moves, str | None]] = {}

    def follow(self, lineage: Sequence[str]) -> tuple[Moves, str | None]:
        """The moves of the first name in a lineage that the set has, and any warning about them."""
        name = next((name for name in lineage if name in self.scenarios), lineage[-1])
        if name not in self._moves:
            returns, pivots, warning = self._columns(name)
            absolute = name in self.scenarios and self.scenarios.is_absolute(name)
            pivots = pivots if self._settings.volatility_moves else None
            moves = Moves(name, returns, pivots, self.scenarios.count, absolute=absolute)
            self._moves[name] = moves, warning
        return self._moves[name]

    def _columns(self, name: str) -> tuple[Floats, Floats | None, str | None]:
        scenarios = self.scenarios
        if name in scenarios:
            warning = scenarios.warning(name)
            if warning and not warning.startswith(name):
                warning = f"{name}: {warning}"
            return scenarios.returns(name), scenarios.pivot_moves(name), warning
        if name == "VIX" and "SPX" in scenarios:
            pivots = scenarios.pivot_moves("SPX")
            if pivots is not None and (at_the_money := pivots[PIVOTS.index("1m:50")]).any():
                return at_the_money, None, "VIX is not in the scenario set: it moves as SPX:1m:50"
        warning = f"{name} is not in the scenario set: it has the conservative default moves"
        return *scenarios.default_moves(name), warning

    def treasury(self, symbol: str, years: Floats, values: Floats) -> tuple[Moves, str | None]:
        """The moves of a bond whose cash flows at `years` have these present `values`."""
        if symbol in self.scenarios:
            return self.follow([symbol])
        changes, warning = self.scenarios.yield_changes(years), None
        if changes is None:
            changes = self._parallel_move
            warning = (
                "the scenario set has no Treasury curve: yields have the default parallel move"
            )
        returns = np.log((values / values.sum()) @ np.exp(-years[:, None] * changes))
        pivots = None
        if self._settings.move_excluded_volatilities and self._settings.volatility_moves:
            pivots = self.scenarios.default_moves("TREASURY")[1]
        return Moves(symbol, returns, pivots, self.scenarios.count, absolute=False), warning

    @cached_property
    def _parallel_move(self) -> Floats:
        shape = self.scenarios.default_moves("TREASURY")[0]
        spread = shape[: self.scenarios.count].std() or 1.0
        return shape / spread * self._settings.default_yield_move

    @cached_property
    def with_market(self) -> Permutation:
        """Under perfect correlation, every stock takes the market's rank in each scenario."""
        if self.scenarios.market is None:
            return np.arange(self.size, dtype=np.uint32)
        return self.follow([self.scenarios.market])[0].historical
