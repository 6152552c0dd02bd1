"""The daily step between refits: new scale factors, and a new fit of the Treasury curve."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ..calendar import add_business_days
from .history.calibration_data import CalibrationData
from .history.daily_moves import DailyMoves, price_moves
from .metadata import Proxy, Refit
from .models.copula import in_rank_order
from .models.garch import two_day_quantiles
from .models.scale_factors import proxy_today, scale_factor
from .refit import fit_curve_factor, settings_digest
from .scenario_set import ScenarioSet


def why_refit(
    previous: ScenarioSet,
    sources: CalibrationData,
    settings: ScenarioSettings,
    as_of: date,
    seed: int,
) -> str | None:
    """Why `previous` cannot simply be rescaled to `as_of`, or None if it can."""
    refit = _refit_of(previous)
    if as_of < refit.day:
        raise Unusable(f"the previous set was fitted on {refit.day}, after {as_of}")
    if _month_served(as_of) != _month_served(refit.day):
        return "a new month begins"
    if (refit.settings, refit.seed) != (settings_digest(settings), seed):
        return "the settings or the seed have changed"
    if sources.curve and not previous.record.curve_fits:
        return "the Treasury curve is new"
    for symbol, history in sources.until(as_of).histories.items():
        if symbol not in previous:
            return f"{symbol} is new"
        if (history.closes[-settings.days :] <= 0).any() and not previous.is_absolute(symbol):
            return f"{symbol} has closed at or below zero"
    return None


def rescale(
    previous: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings, as_of: date
) -> ScenarioSet:
    """Always starts from the refit, so skipping a day or repeating one changes nothing."""
    sources, record = sources.until(as_of), previous.record
    proxies, scales = {}, {}
    for symbol, at_refit in _refit_of(previous).proxies.items():
        fit = record.factors[symbol].fit
        assert fit is not None
        moves = _moves_since(symbol, at_refit, previous, sources)
        proxies[symbol] = proxy_today(fit, at_refit, moves)
        scales[symbol] = scale_factor(fit, proxies[symbol])
    factors = {
        symbol: factor if factor.proxy is None else replace(factor, scale=scales[factor.proxy])
        for symbol, factor in record.factors.items()
    }
    record = replace(record, as_of=as_of, factors=factors, proxies=proxies)

    if record.curve_fits and not sources.curve:
        raise Unusable(
            "the previous set has a Treasury curve, which is refitted daily: give --rates"
        )
    columns = dict(previous.stored_columns)
    for factor, moves in sources.curve.items():
        fit = fit_curve_factor(moves, settings, as_of)
        column = columns[factor].astype(np.float64)
        # The new distribution takes the old order of scenarios, which is the copula's.
        simulated = column[: previous.count]
        simulated[:] = in_rank_order(two_day_quantiles(fit, previous.count), simulated)
        columns[factor] = column.astype(np.float32)
        fits = record.curve_fits | {factor: fit}
        record = replace(record, curve_fits=fits, curve_day=moves.last_day)
    return ScenarioSet(columns, record)


def _moves_since(
    symbol: str, at_refit: Proxy, previous: ScenarioSet, sources: CalibrationData
) -> DailyMoves:
    history = sources.histories.get(symbol)
    if history is None or np.datetime64(at_refit.last_day, "D") not in history.dates:
        raise Unusable(f"a rescale needs the closes of {symbol} from {at_refit.last_day} on")
    return price_moves(history, absolute=previous.is_absolute(symbol))


def _refit_of(previous: ScenarioSet) -> Refit:
    if previous.record.refit is None:
        raise Unusable("the previous set was not written by calibrate, so it cannot be rescaled")
    return previous.record.refit


def _month_served(close: date) -> date:
    """A set from one day's close margins the next business day."""
    return add_business_days(close, 1).replace(day=1)
