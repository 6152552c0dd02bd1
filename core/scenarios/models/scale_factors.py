"""Scale factors: what raises a calm proxy, and every name that it stands for, to the long run."""

from datetime import timedelta
from math import sqrt

import numpy as np
from msgspec.structs import replace

from ....schemas.config.scenarios import ScenarioSettings
from ...products.known_symbols import FOLLOWS
from ..history.daily_moves import DailyMoves
from ..history.universe import NameHistory
from ..metadata import Fit, Proxy
from .garch import variances


def scale_factor(variance: float, today: Proxy) -> float:
    """max(long-run volatility, ten years') / the proxy's simulated volatility; at least 1.

    It never rises with the market's volatility, which each name's own variance already follows.
    """
    return max(1.0, sqrt(max(today.long_run_variance, today.floor_variance) / variance))


def version_1_scale_factor(fit: Fit, today: Proxy) -> float:
    """A version 1 set has no daily variances, so its scale factors follow the market as well."""
    return max(1.0, sqrt(max(today.forecast_variance, today.long_run_variance) / fit.variance))


def proxy_at_refit(name: NameHistory, fit: Fit, settings: ScenarioSettings) -> Proxy:
    """A company that stands in for a missing index has no long run beyond the fit's window:
    its volatility of decades ago was another business's."""
    moves, index = name.moves, FOLLOWS.get(name.symbol, name.symbol)
    start = settings.long_run_starts.get(index)
    long_run = moves if start is None else moves.after(start - timedelta(days=1))
    chosen = {*settings.long_run_starts, *settings.proxies.values(), settings.default_proxy}
    if len(long_run) < fit.days or (name.kind == "stock" and index not in chosen):
        long_run = moves.last(fit.days)
    floor_days = settings.damping.floor_days
    return Proxy(
        last_day=moves.last_day,
        forecast_variance=fit.forecast_variance,
        long_run_variance=float(np.mean(long_run.values**2)),
        long_run_start=long_run.dates[0].item(),
        long_run_days=len(long_run),
        floor_variance=float(np.mean(long_run.last(floor_days).values ** 2)) if floor_days else 0.0,
    )


def proxy_today(fit: Fit, at_refit: Proxy, moves: DailyMoves) -> Proxy:
    """The proxy after the `moves` since its refit, with its model's parameters unchanged."""
    new = moves.after(at_refit.last_day)
    if not new:
        return at_refit
    days = at_refit.long_run_days + len(new)
    squares = at_refit.long_run_variance * at_refit.long_run_days + float(np.sum(new.values**2))
    return replace(
        at_refit,
        last_day=new.last_day,
        forecast_variance=float(variances(fit, new.values, at_refit.forecast_variance)[-1]),
        long_run_variance=squares / days,
        long_run_days=days,
    )
