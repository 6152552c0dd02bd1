"""A set's variances, scale factors and scaling, brought from its refit up to a later close.

The stored columns stay as the refit drew them. Each is multiplied by its growth: its risk factor's
volatility today over its volatility at the refit.
"""

from collections.abc import Callable
from datetime import date
from functools import cache, partial
from math import sqrt

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from .columns import CHANGE, shock_column
from .futures.fitting import settings_for
from .futures.shocks import shocks_since
from .history.calibration_data import CalibrationData
from .history.daily_moves import DailyMoves, moves_since
from .metadata import Factor, Fit, FuturesRoot, Proxy, Scaling, SetMetadata, Variance, variance_key
from .models.scale_factors import proxy_today, scale_factor
from .models.variance import variance_after
from .scenario_set import ScenarioSet

MovesSince = Callable[[date], DailyMoves | None]


def updated_record(
    previous: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings, as_of: date
) -> SetMetadata:
    """`sources` must end on `as_of`."""
    return _DailyUpdate(previous, sources, settings, as_of).record()


def proxies_today(previous: ScenarioSet, sources: CalibrationData) -> dict[str, Proxy]:
    record, proxies = previous.record, {}
    assert record.refit is not None
    for symbol, at_refit in record.refit.proxies.items():
        fit = record.factors[symbol].fit
        assert fit is not None
        history, absolute = sources.histories.get(symbol), previous.is_absolute(symbol)
        moves = moves_since(history, at_refit.last_day, absolute=absolute)
        proxies[symbol] = proxy_today(fit, at_refit, moves) if moves else at_refit
    return proxies


class _DailyUpdate:
    def __init__(
        self,
        previous: ScenarioSet,
        sources: CalibrationData,
        settings: ScenarioSettings,
        as_of: date,
    ) -> None:
        assert previous.record.refit is not None
        self._previous, self._refit = previous, previous.record.refit
        self._sources, self._settings, self._as_of = sources, settings, as_of
        self._variances: dict[str, Variance] = {}
        for symbol, factor in previous.record.factors.items():
            self._update(symbol, factor.fit, partial(self._price_moves, symbol))
            for name, fit in factor.pivot_fits.items():
                moves = partial(self._pivot_moves, symbol, name)
                self._update(variance_key(symbol, name), fit, moves)
        for root, model in previous.record.futures.items():
            self._update_futures(root, model)

    def record(self) -> SetMetadata:
        record, remaining = self._previous.record, self._remaining_phase_in()
        proxies, scales = proxies_today(self._previous, self._sources), {}
        for symbol, proxy in proxies.items():
            carried = self._refit.carried_scales.get(symbol, 1.0) ** remaining
            scales[symbol] = max(
                1.0, carried * scale_factor(self._variances[symbol].simulated, proxy)
            )
        factors, growths = {}, self._futures_growths()
        for symbol, factor in record.factors.items():
            column = f"{symbol}:{CHANGE}" if self._previous.is_absolute(symbol) else symbol
            growths[column] = self._price_growth(symbol, factor)
            for pivot, driver in factor.pivot_drivers.items():
                growths[f"{symbol}:{pivot}"] = self._growth(variance_key(symbol, driver))
            factors[symbol] = replace(
                factor,
                scale=factor.scale if factor.proxy is None else scales[factor.proxy],
                rescale_warning=self._warning(symbol, factor),
            )
        return replace(
            record,
            as_of=self._as_of,
            factors=factors,
            proxies=proxies,
            variances=self._variances,
            scaling=self._scaling(growths, remaining),
        )

    def _update(
        self, key: str, fit: Fit | None, moves: MovesSince, settings: ScenarioSettings | None = None
    ) -> None:
        """From the refit. If the closes that are given do not get as far as an earlier rescale
        did, then from that, so that leaving a file out never forgets a squeeze."""
        if key not in self._refit.variances:
            return
        reached, settings = [], settings or self._settings
        for start in (self._refit.variances[key], self._previous.record.variances[key]):
            is_newer = all(one.last_day < start.last_day for one in reached)
            if is_newer and start.last_day <= self._as_of:
                new = moves(start.last_day)
                reached.append(variance_after(start, fit, new, settings) if new else start)
        self._variances[key] = reached[-1]

    def _update_futures(self, root: str, model: FuturesRoot) -> None:
        history = self._sources.futures.get(root)
        shocks = cache(lambda day: shocks_since(model, history, day, self._settings))
        for tenor in model.tenors:
            self._update(
                shock_column(root, tenor.days),
                tenor.fit,
                lambda day, days=tenor.days: shocks(day).get(days),
                settings_for(tenor.days, model.level_days, self._settings),
            )

    def _futures_growths(self) -> dict[str, float]:
        """A tenor beyond the contracts grows with the last that they reach."""
        growths, growth = {}, 1.0
        for root, model in self._previous.record.futures.items():
            for tenor in model.tenors:
                column = shock_column(root, tenor.days)
                growths[column] = growth = self._growth(column) if tenor.fit else growth
        return growths

    def _price_moves(self, symbol: str, day: date) -> DailyMoves | None:
        history = self._sources.histories.get(symbol)
        return moves_since(history, day, absolute=self._previous.is_absolute(symbol))

    def _pivot_moves(self, symbol: str, name: str, day: date) -> DailyMoves | None:
        """`name` is a volatility index's, or a pivot's in the chains."""
        for index in self._sources.indices.get(symbol, {}).values():
            if index.symbol == name:
                return moves_since(index, day)
        chains = self._sources.chains.get(symbol)
        return None if chains is None else chains.moves_since(name, day)

    def _growth(self, key: str) -> float:
        if key not in self._variances:
            return 1.0
        return sqrt(self._variances[key].simulated / self._refit.variances[key].simulated)

    def _price_growth(self, symbol: str, factor: Factor) -> float:
        """Beyond its last close a name rises with its proxy, but does not fall with it."""
        growth, leader = self._growth(symbol), self._leader(symbol, factor)
        if leader is None:
            return growth
        if factor.fit is None:  # the default is a multiple of the market's volatility
            return max(growth, self._growth(leader))
        last_day, start = self._variances[symbol].last_day, self._refit.variances[leader]
        if last_day >= self._variances[leader].last_day:
            return growth
        if moves := self._price_moves(leader, start.last_day):
            fit = self._previous.record.factors[leader].fit
            start = variance_after(start, fit, moves.until(last_day), self._settings)
        return growth * max(1.0, sqrt(self._variances[leader].simulated / start.simulated))

    def _leader(self, symbol: str, factor: Factor) -> str | None:
        """Its proxy; or with scale factors switched off, the market factor for an equity."""
        leader = factor.proxy or (self._previous.record.market if factor.equity else None)
        return None if leader == symbol else leader

    def _warning(self, symbol: str, factor: Factor) -> str | None:
        if self._as_of == self._refit.day or factor.fit is None:
            return None  # the refit has flagged these
        warnings = []
        if (last_day := self._variances[symbol].last_day) < self._as_of:
            leader = self._leader(symbol, factor)
            effect = f"follows {leader}'s" if leader else "is not updated"
            warnings.append(f"it has no close after {last_day}, so its volatility {effect}")
        keys = (variance_key(symbol, name) for name in factor.pivot_fits)
        last_day = min((self._variances[key].last_day for key in keys), default=self._as_of)
        if last_day < self._as_of:
            warnings.append(
                f"it has no implied volatility after {last_day}, so its pivots are not updated"
            )
        return "; ".join(warnings) or None

    def _remaining_phase_in(self) -> float:
        """1 on the day of the refit, and 0 once the new models count alone."""
        days = self._settings.damping.phase_in_days
        passed = int(np.busday_count(self._refit.day, self._as_of))
        return max(0.0, 1 - passed / days) if days else 0.0

    def _scaling(self, growths: dict[str, float], remaining: float) -> dict[str, Scaling]:
        scaling = {}
        for column in self._previous.stored_columns:
            growth = growths.get(column, 1.0)
            falls, rises = self._refit.carried.get(column, (1.0, 1.0))
            today = Scaling(
                falls=growth * falls**remaining,
                rises=growth * rises**remaining,
                limit=self._previous.record.scaling.get(column, Scaling()).limit,
            )
            if today != Scaling():
                scaling[column] = today
        return scaling
