"""The monthly refit: every factor's model, joined by the copula into scenarios."""

import re
from collections.abc import Callable
from datetime import date

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ..arrays import Floats, Singles
from ..history import FuturesHistory
from .borrowed import TRADING_DAYS, default_returns
from .columns import CHANGE, TENOR_DAYS, shock_column
from .futures.columns import with_futures_columns
from .futures.fitting import fit_root, shock_weights
from .futures.shocks import simulated_shocks
from .futures.stress import stress_moves
from .futures.tenors import follows_vix
from .history.calibration_data import CalibrationData
from .history.daily_moves import DailyMoves
from .history.names import index_days, index_or_follower, mapped_index, proxy_of
from .history.universe import NameHistory, can_be_market, dollar_volume, names_of
from .metadata import (
    Factor,
    Fit,
    FuturesRoot,
    Proxy,
    Refit,
    Scaling,
    SetMetadata,
    Variance,
    variance_key,
)
from .models.copula import Copula, in_rank_order
from .models.garch import assumed_fit, devolatised, fit_moves, two_day_quantiles
from .models.pivot_model import FittedPrice, PivotModel
from .models.scale_factors import proxy_at_refit, scale_factor
from .models.spread_pivots import volatility_limit
from .models.stress import StressRows, beta_to
from .models.variance import damped_fit, variance_at_rest
from .scenario_set import ScenarioSet
from .settings_digest import settings_digest

Progress = Callable[[int, int], None]  # steps done, of how many


def refit(
    sources: CalibrationData,
    settings: ScenarioSettings,
    as_of: date,
    seed: int,
    progress: Progress | None = None,
) -> ScenarioSet:
    sources = sources.until(as_of)
    names = names_of(sources, settings)
    builder = _SetBuilder(sources, names, settings, as_of, seed)
    fitted = [name for name in names if name.why_not_fitted is None]
    for done, name in enumerate(fitted, 1):
        builder.add_fitted(name)
        if progress:
            progress(done, len(fitted))
    builder.add_scale_factors()
    for name in names:
        if name.why_not_fitted is not None:
            builder.add_default(name)
    builder.add_curve()
    for history in sources.futures.values():
        builder.add_futures(history)
    return with_futures_columns(builder.scenario_set(), sources, settings)


def fit_curve_factor(moves: DailyMoves, settings: ScenarioSettings, as_of: date) -> Fit:
    window = moves.last(settings.days).values
    if np.count_nonzero(window) < settings.least_days:
        raise Unusable(
            f"the Treasury curve has {np.count_nonzero(window)} daily changes up to {as_of}, "
            f"of the {settings.least_days} needed, each in at least three tenors"
        )
    return fit_moves(window, settings)


class _SetBuilder:
    def __init__(
        self,
        sources: CalibrationData,
        names: list[NameHistory],
        settings: ScenarioSettings,
        as_of: date,
        seed: int,
    ) -> None:
        self._sources, self._settings, self._as_of, self._seed = sources, settings, as_of, seed
        self._names = {name.symbol: name for name in names}
        self._columns: dict[str, Singles] = {}
        self._factors: dict[str, Factor] = {}
        self._proxies: dict[str, Proxy] = {}
        self._curve_fits: dict[str, Fit] = {}
        self._futures: dict[str, FuturesRoot] = {}
        self._futures_warnings: dict[str, str] = {}
        self._variances: dict[str, Variance] = {}
        self._scaling: dict[str, Scaling] = {}

        primary = names[0]
        window = primary.moves.last(settings.days)
        self._copula = Copula(window.dates, settings.copula_degrees, settings.count, seed)
        fit, self._variances[primary.symbol] = damped_fit(window, settings)
        shocks = devolatised(fit, primary.moves)
        vector = self._copula.vector(shocks)
        self._primary = FittedPrice(primary.symbol, primary.equity, fit, shocks, vector)
        self._market = primary if can_be_market(primary) else None
        self._stress = StressRows(settings, sources, self._market and self._market.symbol)

    def add_fitted(self, name: NameHistory) -> None:
        window = name.moves.last(self._settings.days)
        price = self._primary
        if name.symbol != price.symbol:
            fit, self._variances[name.symbol] = damped_fit(window, self._settings)
            vector = self._vector(fit, window, self._assumed_correlation(name))
            price = FittedPrice(name.symbol, name.equity, fit, devolatised(fit, name.moves), vector)
        beta = self._beta(window, self._settings.default_name.stress_beta if name.equity else 0.0)
        factor = Factor(kind=name.kind, fit=price.fit, beta=beta, equity=name.equity)
        self._add_price(name, factor, self._simulated(price.fit, price.vector))
        self._flag_if_stale(name.symbol, "its history", window.last_day)
        self._copy_warnings(name.symbol, window.dates[0].item())
        self._add_pivots(price)

    def add_scale_factors(self) -> None:
        fits = {symbol: factor.fit for symbol, factor in self._factors.items() if factor.fit}
        for symbol, factor in self._factors.items():
            proxy = proxy_of(symbol, factor.kind, fits, self._settings)
            if proxy is not None and self._settings.scale_factors:
                if proxy not in self._proxies:
                    name = self._names[proxy]
                    self._proxies[proxy] = proxy_at_refit(name, fits[proxy], self._settings)
                scale = scale_factor(fits[proxy].variance, self._proxies[proxy])
                factor = replace(factor, proxy=proxy, scale=scale)
            self._factors[symbol] = self._with_borrowed_pivots(factor, proxy)

    def add_default(self, name: NameHistory) -> None:
        """As for a name that the set lacks, but never calmer than its few days have been."""
        rule, count = self._settings.default_name, self._settings.count
        history = self._sources.histories[name.symbol]
        closes = history.closes
        unit = float(np.abs(closes).max()) or 1.0 if name.absolute else 1.0
        if name.moves:
            seen = float(np.sqrt(np.mean(name.moves.values**2) * TRADING_DAYS)) / unit
            rule = replace(rule, volatility=max(rule.volatility, seen))
        market, scaled_as = None, Factor()
        if self._market is not None:
            market = self._columns[self._market.symbol][:count].astype(np.float64)
            scaled_as = self._factors[self._market.symbol]
        simulated = unit * default_returns(name.symbol, market, count, count, rule)
        if len(closes):
            fit = assumed_fit(float(np.sqrt(np.mean(simulated**2) / 2)), 0.0, self._settings)
            self._variances[name.symbol] = variance_at_rest(fit, history.dates[-1].item())
        factor = Factor(
            kind=name.kind,
            beta=unit * rule.stress_beta,
            proxy=scaled_as.proxy,
            scale=scaled_as.scale,
            equity=name.equity,
            warning=f"{name.why_not_fitted}: it moves by the conservative default",
        )
        self._add_price(name, self._with_borrowed_pivots(factor, None), simulated)

    def add_curve(self) -> None:
        for factor, moves in self._sources.curve.items():
            fit = self._curve_fits[factor] = fit_curve_factor(moves, self._settings, self._as_of)
            window = moves.last(self._settings.days)
            simulated = self._simulated(fit, self._vector(fit, window, 0.0))
            self._store(factor, simulated, self._stress.curve(factor, self._beta(window, 0.0)))

    def add_futures(self, history: FuturesHistory) -> None:
        """Stores the root's shocks. Its moves are worked out from those, today and each day."""
        root, settings = history.root, self._settings
        fitted = fit_root(history, settings)
        if isinstance(fitted, str):
            self._futures_warnings[root] = f"its history by contract has {fitted}, and is not used"
            return
        level_days = fitted.model.level_days
        assumed = settings.pivots.assumed_correlation if follows_vix(root) else 0.0

        def vector_of(days: int, fit: Fit, shocks: DailyMoves) -> Floats:
            return self._vector(fit, shocks, assumed if days == level_days else 0.0)

        simulated = simulated_shocks(root, fitted, self._copula, vector_of, settings.count)
        market = self._market and self._market.moves
        moves, replayed = stress_moves(
            history, fitted, market, self._stress, self._sources, settings
        )
        stressed = np.linalg.solve(shock_weights(fitted.model), moves)
        for tenor, own, in_stress in zip(fitted.model.tenors, simulated, stressed, strict=True):
            self._store(shock_column(root, tenor.days), own, in_stress)
        for days, variance in fitted.variances.items():
            self._variances[shock_column(root, days)] = variance
        self._futures[root] = replace(fitted.model, replayed=replayed)

    def scenario_set(self) -> ScenarioSet:
        refitted = Refit(
            day=self._as_of,
            seed=self._seed,
            settings=settings_digest(self._settings),
            proxies=self._proxies,
            variances=self._variances,
        )
        record = SetMetadata(
            as_of=self._as_of,
            refit=refitted,
            market=self._market and self._market.symbol,
            stress_names=self._stress.names,
            factors=self._factors,
            proxies=self._proxies,
            curve_fits=self._curve_fits,
            curve_day=next((moves.last_day for moves in self._sources.curve.values()), None),
            futures=self._futures,
            futures_warnings=self._futures_warnings,
            curve_decay=self._settings.curve.decay,
            default_name=self._settings.default_name,
            variances=self._variances,
            scaling=self._scaling,
            largest_multiple=self._settings.largest_multiple,
        )
        return ScenarioSet(self._columns, record)

    def _add_pivots(self, price: FittedPrice) -> None:
        symbol, sources = price.symbol, self._sources
        model = PivotModel(price, self._copula, self._settings)
        pivots = model.from_chains(sources)
        if pivots is None and symbol in sources.chains:
            days = len(sources.chains[symbol].dates)
            self._flag(symbol, f"its chains give all nine pivots on too few days ({days}) to use")
        pivots = pivots or model.from_indices(sources)
        if pivots is None and symbol in sources.indices:
            self._flag(symbol, "its volatility index has too few days to use")
        if pivots is None and price is self._primary:
            pivots = model.assumed()
        if pivots is None:
            return
        for pivot, (moves, _) in pivots.columns.items():
            simulated = model.with_own_noise(pivot, moves)
            days = TENOR_DAYS[pivot.partition(":")[0]]
            limit = volatility_limit(days, self._settings.pivots)
            self._store(f"{symbol}:{pivot}", simulated, self._stress.pivot(symbol, days), limit)
        for name, model in pivots.models.items():
            self._variances[variance_key(symbol, name)] = model.variance
        self._factors[symbol] = replace(
            self._factors[symbol],
            pivot_source=pivots.source,
            pivot_fits={name: model.fit for name, model in pivots.models.items()},
            pivot_drivers={name: one.driver for name, one in pivots.columns.items() if one.driver},
        )
        returns = self._copula.draws(price.vector)
        if price.equity and np.corrcoef(returns, pivots.columns["1m:50"].moves)[0, 1] > 0:
            self._flag(
                symbol, f"its volatility ({pivots.source}) rises with its price, unlike an equity's"
            )
        if pivots.last_day is not None:
            self._flag_if_stale(symbol, "its implied volatility history", pivots.last_day)

    def _with_borrowed_pivots(self, factor: Factor, proxy: str | None) -> Factor:
        """A name without pivots borrows its proxy's, or else the market's."""
        if factor.pivot_source is not None:
            return factor
        has_own = proxy is not None and self._factors[proxy].pivot_source is not None
        return replace(factor, pivots_from=proxy if has_own else self._primary.symbol)

    def _assumed_correlation(self, name: NameHistory) -> float:
        if name.kind == "volatility":
            return self._settings.pivots.assumed_correlation
        return self._settings.default_name.correlation if name.equity else 0.0

    def _vector(self, fit: Fit, window: DailyMoves, assumed_correlation: float) -> Floats:
        return self._copula.vector_correlated_with(
            devolatised(fit, window),
            self._primary.shocks,
            self._primary.vector,
            assumed_correlation,
        )

    def _simulated(self, fit: Fit, vector: Floats) -> Floats:
        return in_rank_order(
            two_day_quantiles(fit, self._settings.count), self._copula.draws(vector)
        )

    def _beta(self, window: DailyMoves, assumed: float) -> float:
        beta = None if self._market is None else beta_to(self._market.moves, window)
        return assumed if beta is None else beta

    def _add_price(self, name: NameHistory, factor: Factor, simulated: Floats) -> None:
        symbol, settings = name.symbol, self._settings
        assert factor.beta is not None
        stressed = self._stress.price(name, factor.beta, self._mapped_index(name))
        if name.absolute:
            self._store(f"{symbol}:{CHANGE}", simulated, stressed)
        elif name.kind == "volatility":
            limit = volatility_limit(index_days(symbol), settings.pivots)
            self._store(symbol, simulated, stressed, limit)
        else:
            self._store(symbol, simulated, stressed, float(np.log(settings.largest_multiple)))
        traded = dollar_volume(self._sources.histories[symbol], settings.volume_days)
        self._factors[symbol] = replace(
            factor,
            replayed=self._stress.replayed(symbol),
            dollar_volume=traded if name.kind == "stock" else None,
        )

    def _mapped_index(self, name: NameHistory) -> NameHistory | None:
        index = mapped_index(name.symbol, self._settings)
        return self._names.get(index_or_follower(index, self._names) or "") if index else None

    def _store(
        self, column: str, simulated: Floats, stressed: Floats, limit: float | None = None
    ) -> None:
        """The limit is applied as the column is read, since a rescale multiplies it first."""
        self._columns[column] = np.concatenate([simulated, stressed]).astype(np.float32)
        if limit is not None:
            self._scaling[column] = Scaling(limit=limit)

    def _copy_warnings(self, symbol: str, first_day: date) -> None:
        """Keep the file reader's warnings, such as of a split, if they concern a day in use."""
        spans = [(first_day, self._as_of), *self._stress.replayed_days(symbol)]
        for warning in self._sources.histories[symbol].warnings:
            day = re.search(r"\d{4}-\d\d-\d\d", warning)
            if day is None or any(str(first) <= day[0] <= str(last) for first, last in spans):
                self._flag(symbol, warning)

    def _flag_if_stale(self, symbol: str, what: str, last_day: date) -> None:
        if (self._as_of - last_day).days > self._settings.stale_days:
            self._flag(symbol, f"{what} ends on {last_day}, before the set's {self._as_of}")

    def _flag(self, symbol: str, warning: str) -> None:
        factor = self._factors[symbol]
        warnings = filter(None, [factor.warning, warning])
        self._factors[symbol] = replace(factor, warning="; ".join(warnings))
