"""A root's columns of final moves, put together from its tenors' shocks as they stand today."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ...history import FuturesHistory
from ..columns import TENOR_DAYS, futures_column, futures_tenor, shock_column
from ..history.calibration_data import CalibrationData
from ..metadata import FuturesRoot, SetMetadata
from ..models.spread_pivots import volatility_limit
from ..scenario_set import ScenarioSet
from .fitting import shock_weights
from .tenors import TENORS, follows_vix, median_prices, rows_of, weights

# The engine interpolates between these in a straight line, so they are closest near expiry.
COLUMN_DAYS = tuple(sorted({*TENORS, 3, 6, 10, 15, 22, 45, 75}))
# A contract's second day in the horizon begins with one to three days fewer left than its first.
_FROM_TENORS = weights(np.array(COLUMN_DAYS) - 1, TENORS)


def with_futures_columns(
    scenarios: ScenarioSet, sources: CalibrationData, settings: ScenarioSettings
) -> ScenarioSet:
    """The set with each root's moves and warning brought up to its date, where `sources` ends."""
    record = scenarios.record
    if not record.futures:
        return scenarios
    assert record.as_of is not None
    stored = scenarios.stored_columns
    columns = {name: values for name, values in stored.items() if not futures_tenor(name)}
    warnings = {
        root: why for root, why in record.futures_warnings.items() if root not in record.futures
    }
    for root, model in record.futures.items():
        moves, absolute = _moves(root, model, scenarios, settings), model.absolute
        history = sources.futures.get(root)
        if history and not absolute:
            prices = _prices_if_near_zero(history, record.as_of, settings)
            if prices is not None:
                moves, absolute = prices[:, None] * np.expm1(moves), True
        for days, row in zip(COLUMN_DAYS, moves.astype(np.float32), strict=True):
            columns[futures_column(root, days, absolute=absolute)] = row
        if warning := _warning(root, record, settings):
            warnings[root] = warning
    return ScenarioSet(columns, replace(record, futures_warnings=warnings))


def _moves(
    root: str, model: FuturesRoot, scenarios: ScenarioSet, settings: ScenarioSettings
) -> Floats:
    moves = _FROM_TENORS @ shock_weights(model) @ scenarios.futures_shocks(root)
    if not model.absolute:
        limit = np.log(settings.largest_multiple)
        if follows_vix(root):
            limit = volatility_limit(TENOR_DAYS["1m"], settings.pivots)
        simulated = moves[:, : scenarios.count]
        np.clip(simulated, -limit, limit, out=simulated)
    return moves


def _prices_if_near_zero(
    history: FuturesHistory, day: date, settings: ScenarioSettings
) -> Floats | None:
    """A return cannot move a price that is at or near zero. While a live contract has such a
    price, these prices at `COLUMN_DAYS` turn the root's returns into changes."""
    if not len(history.dates):
        return None
    latest = rows_of(history, slice(-1, None))
    days_left = (latest.expiries - np.datetime64(day, "D")).astype(np.float64)
    prices, floor = latest.prices[0], settings.futures.price_floor * median_prices(latest)[0]
    if not (prices[days_left > 0] < floor).any():
        return None
    return np.interp(COLUMN_DAYS, days_left, np.maximum(np.abs(prices), floor))


def _warning(root: str, record: SetMetadata, settings: ScenarioSettings) -> str | None:
    level = record.futures[root].level
    assert level.fit is not None and record.as_of is not None
    warnings = []
    if level.fit.days < settings.garch.least_days:
        warnings.append(f"its history by contract has only {level.fit.days} days")
    if (last_day := record.variances[shock_column(root, level.days)].last_day) < record.as_of:
        warnings.append(
            f"its history by contract ends on {last_day}, so its volatility is not updated"
        )
    return "; ".join(warnings) or None
