"""An underlying's own pivots: from chains, else from volatility indices, else assumed."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ..columns import PIVOTS, TENOR_DAYS
from ..history.calibration_data import CalibrationData
from ..history.daily_moves import DailyMoves, price_moves
from ..metadata import Fit
from .copula import Copula, in_rank_order
from .garch import assumed_fit, devolatised, fit_moves, two_day_quantiles
from .spread_pivots import spread_over_pivots


@dataclass(frozen=True)
class FittedPrice:
    """An underlying's fitted price: what the model of its pivots starts from."""

    symbol: str
    equity: bool
    fit: Fit
    shocks: DailyMoves  # its de-volatised returns, as far back as they go
    vector: Floats  # its vector in the copula


@dataclass(frozen=True)
class Pivots:
    columns: dict[str, Floats]  # by pivot; simulated rows only
    fits: dict[str, Fit]
    source: str
    last_day: date | None


def within_limit(moves: Floats, settings: ScenarioSettings) -> Floats:
    """A fat tail in the logarithm would otherwise multiply volatility tenfold and more."""
    limit = np.log(settings.pivots.largest_multiple)
    return np.clip(moves, -limit, limit)


class PivotModel:
    def __init__(self, underlying: FittedPrice, copula: Copula, settings: ScenarioSettings) -> None:
        self._underlying = underlying
        self._copula = copula
        self._settings = settings
        self._correlation = settings.pivots.assumed_correlation if underlying.equity else 0.0

    def from_chains(self, sources: CalibrationData) -> Pivots | None:
        history = sources.chains.get(self._underlying.symbol)
        if history is None:
            return None
        moves = history.pivot_moves(self._settings.days)
        moves = {pivot: daily for pivot, daily in moves.items() if self._has_enough_moves(daily)}
        if not moves.keys() >= set(PIVOTS):
            return None
        # Chains are often taken during the day, so the closes would hide the correlation.
        spot_shocks = devolatised(self._underlying.fit, history.spot_moves())
        fits = {pivot: fit_moves(daily.values, self._settings) for pivot, daily in moves.items()}
        columns = {pivot: self._column(fits[pivot], moves[pivot], spot_shocks) for pivot in moves}
        return Pivots(columns, fits, "chains", history.dates[-1].item())

    def from_indices(self, sources: CalibrationData) -> Pivots | None:
        columns, fits, last_days = {}, {}, []
        for days, index in sorted(sources.indices.get(self._underlying.symbol, {}).items()):
            moves = price_moves(index).last(self._settings.days)
            if self._has_enough_moves(moves):
                fit = fits[index.symbol] = fit_moves(moves.values, self._settings)
                columns[days] = self._column(fit, moves, self._underlying.shocks)
                last_days.append(moves.last_day)
        if not columns:
            return None
        return Pivots(self._spread(columns), fits, ", ".join(fits), min(last_days))

    def assumed(self) -> Pivots:
        rule = self._settings.pivots
        fit = assumed_fit(rule.assumed_volatility, rule.assumed_skew, self._settings)
        draws = self._correlation * self._copula.draws(self._underlying.vector)
        draws += np.sqrt(1 - self._correlation**2) * self._noise_draws("level")
        level = in_rank_order(two_day_quantiles(fit, self._settings.count), draws)
        return Pivots(self._spread({TENOR_DAYS["1m"]: level}), {}, "assumed", None)

    def _has_enough_moves(self, moves: DailyMoves) -> bool:
        return int(np.count_nonzero(moves.values)) >= self._settings.pivots.least_days

    def _column(self, fit: Fit, moves: DailyMoves, underlying_shocks: DailyMoves) -> Floats:
        vector = self._copula.vector_correlated_with(
            devolatised(fit, moves), underlying_shocks, self._underlying.vector, self._correlation
        )
        return in_rank_order(
            two_day_quantiles(fit, self._settings.count), self._copula.draws(vector)
        )

    def _spread(self, index_moves: dict[int, Floats]) -> dict[str, Floats]:
        def noise(name: str) -> Floats:
            draws = self._noise_draws(name)
            return draws / np.std(draws)

        return spread_over_pivots(index_moves, noise, self._settings.pivots)

    def _noise_draws(self, name: str) -> Floats:
        return self._copula.noise(f"{self._underlying.symbol}:{name}")
