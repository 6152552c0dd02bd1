"""The daily step between refits: new variances and scale factors, and a new Treasury fit."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ..calendar import add_business_days
from .daily_update import proxies_today, updated_record
from .futures.columns import with_futures_columns
from .futures.fitting import needs_price_changes
from .history.calibration_data import CalibrationData
from .history.daily_moves import moves_since
from .metadata import Refit, Scaling, SetMetadata
from .models.copula import in_rank_order
from .models.garch import two_day_quantiles
from .models.scale_factors import version_1_scale_factor
from .refit import fit_curve_factor
from .scenario_set import ScenarioSet
from .settings_digest import settings_digest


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
    sources, record = sources.until(as_of), previous.record
    for root, contracts in sources.futures.items():
        model = record.futures.get(root)
        if model is None and root not in record.futures_warnings:
            return f"the futures root {root} is new"
        if model and not model.absolute and needs_price_changes(contracts, settings):
            return f"half of {root}'s contracts have settled at or below zero"
    for symbol, history in sources.histories.items():
        if symbol not in previous:
            return f"{symbol} is new"
        if (history.closes[-settings.days :] <= 0).any() and not previous.is_absolute(symbol):
            return f"{symbol} has closed at or below zero"
    return None


def rescale(
    previous: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings, as_of: date
) -> ScenarioSet:
    """Starts from the refit, so skipping a day or repeating one changes nothing."""
    sources = sources.until(as_of)
    for symbol, proxy in _refit_of(previous).proxies.items():
        if moves_since(sources.histories.get(symbol), proxy.last_day) is None:
            raise Unusable(f"a rescale needs the closes of {symbol} from {proxy.last_day} on")
    update = updated_record if _refit_of(previous).variances else _updated_version_1
    record = update(previous, sources, settings, as_of)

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
    return with_futures_columns(ScenarioSet(columns, record), sources, settings)


def _updated_version_1(
    previous: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings, as_of: date
) -> SetMetadata:
    """Until its next refit, every name of a version 1 set follows its proxy, within the bound."""
    record, proxies = previous.record, proxies_today(previous, sources)
    factors, scaling = dict(record.factors), {}
    for symbol, factor in record.factors.items():
        if factor.proxy is not None:
            fit = record.factors[factor.proxy].fit
            assert fit is not None
            factors[symbol] = replace(
                factor, scale=version_1_scale_factor(fit, proxies[factor.proxy])
            )
        if not previous.is_absolute(symbol):
            scaling[symbol] = Scaling(limit=float(np.log(settings.largest_multiple)))
    return replace(record, as_of=as_of, factors=factors, proxies=proxies, scaling=scaling)


def _refit_of(previous: ScenarioSet) -> Refit:
    if previous.record.refit is None:
        raise Unusable("the previous set was not written by calibrate, so it cannot be rescaled")
    return previous.record.refit


def _month_served(close: date) -> date:
    """A set from one day's close margins the next business day."""
    return add_business_days(close, 1).replace(day=1)
