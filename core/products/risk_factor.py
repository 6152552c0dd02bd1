"""What moves an underlying in the scenarios.

The engine's scenarios are the set's, with a few more rows at the end:

    simulated | stresses | the stresses mirrored | a squeeze | a collapse

A name that is margined alone meets each stress in both directions, so only it uses the mirrored
rows. In the last two a single stock moves by itself, for the projected draw.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...schemas.config import Config
from ..arrays import Floats
from ..scenarios.borrowed import own_shocks
from ..scenarios.scenario_set import PIVOTS, ScenarioSet
from .known_symbols import VIX

SQUEEZE = -2  # its row; the collapse is the last
LEAST_REMAINDER = 0.01  # however much a leveraged fund loses, this share of its price is left


def row_count(scenarios: ScenarioSet) -> int:
    return scenarios.count + 2 * len(scenarios.stress_names) + 2


def padded(values: Floats, scenarios: ScenarioSet) -> Floats:
    """With no move in the rows that the last axis lacks."""
    whole = np.zeros((*values.shape[:-1], row_count(scenarios)))
    whole[..., : values.shape[-1]] = values
    return whole


class Family(NamedTuple):
    """The factor that others are derived from, as SPY's and an ES future's are from SPX's."""

    name: str
    returns: Floats
    is_alone: bool = False  # nothing is known of how it moves with other names


class FactorColumns(NamedTuple):
    """A risk factor's moves, in the order of the engine's scenarios."""

    returns: Floats  # log returns, or changes in the price if `absolute`
    family: Family
    pivots: Floats | None = None  # log changes in implied volatility, as `pivot_moves` gives them
    short_pivots: Floats | None = None
    absolute: bool = False
    warnings: tuple[str, ...] = ()

    def noise(self, name: str, scenarios: ScenarioSet) -> Floats:
        """Moves as large as its own but independent of them, in the simulated rows."""
        size = self.returns[: scenarios.count].std()
        return padded(size * own_shocks(name, scenarios.count), scenarios)


@dataclass(frozen=True)
class RiskFactor(ABC):
    """A description only. The engine works out `columns` once for all that are equal."""

    name: str

    @abstractmethod
    def columns(self, scenarios: ScenarioSet, config: Config) -> FactorColumns: ...


@dataclass(frozen=True)
class NamedFactor(RiskFactor):
    """The set's column of that name, or the default moves if the set lacks it."""

    def columns(self, scenarios: ScenarioSet, config: Config) -> FactorColumns:
        name, short_pivots, absolute = self.name, None, False
        is_alone = not scenarios.has_own_moves(name)
        if name in scenarios:
            returns, pivots = scenarios.returns(name), scenarios.pivot_moves(name)
            short_pivots, absolute = scenarios.short_pivot_moves(name), scenarios.is_absolute(name)
            warning = scenarios.warning(name)
            if warning and not warning.startswith(name):
                warning = f"{name}: {warning}"
        elif name == VIX and (at_the_money := _spx_at_the_money(scenarios)) is not None:
            returns, pivots, is_alone = at_the_money, None, False
            warning = "VIX is not in the scenario set: it moves as SPX:1m:50"
        else:
            returns, pivots = scenarios.default_moves(name)
            warning = f"{name} is not in the scenario set: it has the conservative default moves"
        if is_alone:
            warning = f"{warning or name}, and offsets nothing"
        returns = _with_extra_rows(returns, scenarios, config, absolute=absolute)
        return FactorColumns(
            returns,
            Family(name, returns, is_alone),
            *(_pivots_with_extra_rows(one, scenarios) for one in (pivots, short_pivots)),
            absolute=absolute,
            warnings=(warning,) if warning else (),
        )


@dataclass(frozen=True)
class TrackingFactor(RiskFactor):
    """A multiple of another factor's change, with a tracking error of its own."""

    followed: RiskFactor
    leverage: float

    def columns(self, scenarios: ScenarioSet, config: Config) -> FactorColumns:
        followed = self.followed.columns(scenarios, config)
        returns = followed.returns
        if followed.absolute:
            returns = self.leverage * returns
        elif self.leverage != 1:
            returns = np.log(np.maximum(1 + self.leverage * np.expm1(returns), LEAST_REMAINDER))
        error = config.margin.stand_ins.tracking_error * abs(self.leverage)
        times = "" if self.leverage == 1 else f"{self.leverage:g} times "
        warning = (
            f"{self.name} has no moves of its own in the scenario set: it moves as "
            f"{times}{self.followed.name}, with an assumed tracking error"
        )
        return followed._replace(
            returns=returns + error * followed.noise(f"{self.name} tracking", scenarios),
            warnings=(*followed.warnings, warning),
        )


def _spx_at_the_money(scenarios: ScenarioSet) -> Floats | None:
    pivots = scenarios.pivot_moves("SPX") if "SPX" in scenarios else None
    moves = None if pivots is None else pivots[PIVOTS.index("1m:50")]
    return moves if moves is not None and moves.any() else None


def _with_extra_rows(
    returns: Floats, scenarios: ScenarioSet, config: Config, *, absolute: bool
) -> Floats:
    count, draw = scenarios.count, config.draw
    jump = draw.single_stock_deviations * returns[:count].std()
    if not absolute:
        jump = min(jump, math.log(draw.single_stock_largest_multiple))
    return np.concatenate([returns, -returns[count:], [jump, -jump]])


def _pivots_with_extra_rows(pivots: Floats | None, scenarios: ScenarioSet) -> Floats | None:
    """Volatility rises in a squeeze as in a collapse: to the worst that is simulated."""
    if pivots is None:
        return None
    highest = pivots[:, : scenarios.count].max(axis=1, keepdims=True)
    return np.hstack([pivots, pivots[:, scenarios.count :], highest, highest])
