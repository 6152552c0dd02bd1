"""How one month of a futures root moves: by its history, or else by a stated rule."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...schemas.config import Config
from ..scenarios.scenario_set import ScenarioSet
from .known_symbols import FUTURES_ROOTS, VIX
from .risk_factor import FactorColumns, Family, RiskFactor, padded

# What ties a root's months together: the cost of carrying an asset; or only expectations, of a
# commodity's price or of volatility.
TermStructure = Literal["carry", "commodity", "volatility"]

NEAREST_MONTH_DAYS = 30  # the tenor that a commodity's own column, and a VIX fund, stand for
_HALF_YEAR, _VIX_DECAY_DAYS = 180, 20


def root_with_history(name: str, scenarios: ScenarioSet) -> str | None:
    """The name itself, or a known root on the same index: VX for VIX, and ES for MES."""
    index = FUTURES_ROOTS.get(name, name)
    related = (root for root, followed in FUTURES_ROOTS.items() if followed == index)
    return next((root for root in (name, *related) if root in scenarios.futures_roots), None)


def vix_month(name: str, days: int, vix: RiskFactor, scenarios: ScenarioSet) -> RiskFactor:
    """The VIX's forward at a tenor."""
    if root := root_with_history(VIX, scenarios):
        return HistoricalMonth(name, root, days, vix)
    return AssumedMonth(name, VIX, days, vix, "volatility")


@dataclass(frozen=True)
class HistoricalMonth(RiskFactor):
    """Linear in days between the two constant tenors around it, and flat beyond the ends."""

    root: str
    days: int
    followed: RiskFactor  # whose pivots its options take, if the set has it

    def columns(self, scenarios: ScenarioSet, config: Config) -> FactorColumns:
        tenors, moves, absolute = scenarios.futures_curve(self.root)
        weights = [np.interp(self.days, tenors, row) for row in np.eye(len(tenors))]
        returns = np.array(weights) @ moves
        family = Family(self.root, padded(moves[0], scenarios))
        columns = FactorColumns(padded(returns, scenarios), family, absolute=absolute)
        if warning := scenarios.futures_warning(self.root):
            columns = columns._replace(warnings=(f"{self.root}: {warning}",))
        followed = self.followed.columns(scenarios, config)
        if not followed.family.is_alone:
            return columns._replace(pivots=followed.pivots, short_pivots=followed.short_pivots)
        pivots = scenarios.market_pivots_for(self.root, moves[0])
        return columns._replace(pivots=None if pivots is None else padded(pivots, scenarios))


@dataclass(frozen=True)
class AssumedMonth(RiskFactor):
    """A month of a root that has no history by contract. No two months move exactly alike."""

    root: str
    days: int
    followed: RiskFactor
    term_structure: TermStructure

    def columns(self, scenarios: ScenarioSet, config: Config) -> FactorColumns:
        followed, rule = self.followed.columns(scenarios, config), config.margin.stand_ins
        first, second = (followed.noise(f"{self.root} months {n}", scenarios) for n in (1, 2))
        returns = followed.returns
        if self.term_structure == "carry":
            years = self.days / 365
            returns = returns + years * rule.carry_noise * first
            if not followed.absolute and (yields := scenarios.yield_changes([years])) is not None:
                returns += years * padded(yields[0], scenarios)
        else:
            if self.term_structure == "volatility":
                anchor, share = 0, (1 + self.days / _VIX_DECAY_DAYS) ** -rule.vix_decay
            else:
                anchor, beyond = NEAREST_MONTH_DAYS, max(self.days - NEAREST_MONTH_DAYS, 0)
                share = (1 + beyond / _HALF_YEAR) ** -rule.month_decay
            # Months lie along an arc in the plane of two noises, so near ones share most of theirs.
            angle, start = _angle(self.days), _angle(anchor)
            noise = (math.cos(angle) - math.cos(start)) * first
            noise += (math.sin(angle) - math.sin(start)) * second
            returns = share * (returns + rule.month_noise * noise)
        warning = (
            f"futures on {self.root} have no history by contract in the scenario set: they move as "
            f"{self.followed.name}, with assumed differences between months"
        )
        return followed._replace(returns=returns, warnings=(*followed.warnings, warning))


def _angle(days: int) -> float:
    return math.log1p(days / NEAREST_MONTH_DAYS)
