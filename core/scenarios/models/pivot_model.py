"""An underlying's own pivots: from chains, else from volatility indices, else assumed."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ...history import History
from ..columns import PIVOTS, SHORT_PIVOTS, TENOR_DAYS
from ..history.calibration_data import CalibrationData
from ..history.daily_moves import DailyMoves, price_moves
from ..metadata import Fit
from .copula import Copula, in_rank_order
from .garch import assumed_fit, devolatised, two_day_quantiles
from .spread_pivots import PivotMoves, by_term_rule, spread_over_pivots
from .variance import DampedFit, damped_fit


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
    columns: dict[str, PivotMoves]  # by pivot
    models: dict[str, DampedFit]  # by pivot, or by volatility index
    source: str

    @property
    def last_day(self) -> date | None:
        return min((model.variance.last_day for model in self.models.values()), default=None)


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
        models = {pivot: damped_fit(daily, self._settings) for pivot, daily in moves.items()}
        columns = {
            pivot: PivotMoves(self._column(models[pivot].fit, daily, spot_shocks), pivot)
            for pivot, daily in moves.items()
        }
        chains = Pivots(columns, models, "chains")
        return chains if columns.keys() >= set(SHORT_PIVOTS) else self._with_short(chains, sources)

    def from_indices(self, sources: CalibrationData) -> Pivots | None:
        return self._from_indices(sources.indices.get(self._underlying.symbol, {}))

    def assumed(self) -> Pivots:
        rule = self._settings.pivots
        fit = assumed_fit(rule.assumed_volatility, rule.assumed_skew, self._settings)
        draws = self._correlation * self._copula.draws(self._underlying.vector)
        draws += np.sqrt(1 - self._correlation**2) * self._noise_draws("level")
        level = in_rank_order(two_day_quantiles(fit, self._settings.count), draws)
        return Pivots(self._spread({TENOR_DAYS["1m"]: PivotMoves(level, None)}), {}, "assumed")

    def with_own_noise(self, pivot: str, moves: Floats) -> Floats:
        """A real surface also bends between the pivots, which is all that a fly is exposed to."""
        return moves + self._settings.pivots.own_noise * np.std(moves) * self._noise(f"own:{pivot}")

    def _from_indices(self, indices: dict[int, History]) -> Pivots | None:
        columns, models = {}, {}
        for days, index in sorted(indices.items()):
            moves = price_moves(index).last(self._settings.days)
            if self._has_enough_moves(moves):
                model = models[index.symbol] = damped_fit(moves, self._settings)
                column = self._column(model.fit, moves, self._underlying.shocks)
                columns[days] = PivotMoves(column, index.symbol)
        return Pivots(self._spread(columns), models, ", ".join(models)) if columns else None

    def _with_short(self, chains: Pivots, sources: CalibrationData) -> Pivots:
        """Nine-day pivots for chains that lack such near expiries: from their one-month pivots,
        which keeps the two tenors as closely correlated as they are, at the size that a nine-day
        index shows if there is one."""
        rule, days = self._settings.pivots, TENOR_DAYS["1m"]
        short = {
            pivot: by_term_rule(chains.columns[month], days, "9d", self._noise, rule)
            for pivot, month in zip(SHORT_PIVOTS, PIVOTS, strict=False)
        }
        models = {name: one for name, one in chains.models.items() if name not in short}
        index = sources.indices.get(self._underlying.symbol, {}).get(TENOR_DAYS["9d"])
        measured = None if index is None else self._from_indices({TENOR_DAYS["9d"]: index})
        if measured is None:
            return Pivots(chains.columns | short, models, chains.source)
        level, driver = measured.columns["9d:50"]
        size = np.std(level) / np.std(short["9d:50"].moves)
        short = {pivot: PivotMoves(size * one.moves, driver) for pivot, one in short.items()}
        source = f"{chains.source}, {measured.source}"
        return Pivots(chains.columns | short, models | measured.models, source)

    def _has_enough_moves(self, moves: DailyMoves) -> bool:
        return int(np.count_nonzero(moves.values)) >= self._settings.pivots.least_days

    def _column(self, fit: Fit, moves: DailyMoves, underlying_shocks: DailyMoves) -> Floats:
        vector = self._copula.vector_correlated_with(
            devolatised(fit, moves), underlying_shocks, self._underlying.vector, self._correlation
        )
        return in_rank_order(
            two_day_quantiles(fit, self._settings.count), self._copula.draws(vector)
        )

    def _spread(self, index_moves: dict[int, PivotMoves]) -> dict[str, PivotMoves]:
        return spread_over_pivots(index_moves, self._noise, self._settings.pivots)

    def _noise(self, name: str) -> Floats:
        draws = self._noise_draws(name)
        return draws / np.std(draws)

    def _noise_draws(self, name: str) -> Floats:
        return self._copula.noise(f"{self._underlying.symbol}:{name}")
