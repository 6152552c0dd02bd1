"""What moves an underlying in the scenarios."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from ...schemas.config.margin import MarginSettings
from ..arrays import Floats
from ..scenarios.scenario_set import PIVOTS, ScenarioSet
from .known_symbols import VIX


class FactorColumns(NamedTuple):
    """A risk factor's moves, in the order of the set's scenarios."""

    returns: Floats  # log returns, or changes in the price if `absolute`
    pivots: Floats | None  # log changes in implied volatility, a row for each pivot
    absolute: bool = False
    warning: str | None = None


@dataclass(frozen=True)
class RiskFactor(ABC):
    """A description only. The engine works out `columns` once for all that are equal."""

    name: str

    @abstractmethod
    def columns(self, scenarios: ScenarioSet, settings: MarginSettings) -> FactorColumns: ...


@dataclass(frozen=True)
class NamedFactor(RiskFactor):
    """The set's column of that name, or the default moves if the set lacks it."""

    def columns(self, scenarios: ScenarioSet, settings: MarginSettings) -> FactorColumns:
        name = self.name
        if name in scenarios:
            warning = scenarios.warning(name)
            if warning and not warning.startswith(name):
                warning = f"{name}: {warning}"
            returns, pivots = scenarios.returns(name), scenarios.pivot_moves(name)
            return FactorColumns(returns, pivots, scenarios.is_absolute(name), warning)
        if name == VIX and "SPX" in scenarios:
            pivots = scenarios.pivot_moves("SPX")
            if pivots is not None and (at_the_money := pivots[PIVOTS.index("1m:50")]).any():
                warning = "VIX is not in the scenario set: it moves as SPX:1m:50"
                return FactorColumns(at_the_money, None, warning=warning)
        warning = f"{name} is not in the scenario set: it has the conservative default moves"
        return FactorColumns(*scenarios.default_moves(name), warning=warning)
