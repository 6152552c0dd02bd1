"""Daily changes in the Treasury curve's three factors, from par yields."""

from collections.abc import Sequence

import numpy as np

from ....schemas.config.scenarios import CurveSettings
from ...arrays import Floats
from ...history import CurveHistory
from ..columns import CURVE
from ..models.nelson_siegel import loadings
from .daily_moves import DailyMoves

_LONGEST_GAP = np.timedelta64(10, "D")  # a longer one is missing data, not a day's move


def joined(curves: Sequence[CurveHistory]) -> CurveHistory:
    """The Treasury publishes a file a year. Where two hold the same day, the later one wins."""
    dates = np.unique(np.concatenate([curve.dates for curve in curves]))
    tenors = np.unique(np.concatenate([curve.tenors for curve in curves]))
    par_yields = np.full((len(dates), len(tenors)), np.nan)
    for curve in curves:
        cells = np.ix_(np.searchsorted(dates, curve.dates), np.searchsorted(tenors, curve.tenors))
        par_yields[cells] = curve.par_yields
    return CurveHistory(dates, tenors, par_yields)


def zero_yields(curve: CurveHistory) -> Floats:
    """Continuously compounded zero yields at the curve's tenors; NaN where it has a gap."""
    zeros = np.full_like(curve.par_yields, np.nan)
    quoted = np.isfinite(curve.par_yields)
    for pattern in np.unique(quoted[quoted.any(axis=1)], axis=0):
        cells = np.ix_((quoted == pattern).all(axis=1), pattern)
        zeros[cells] = _bootstrap(curve.tenors[pattern], curve.par_yields[cells])
    return zeros


def factor_moves(curve: CurveHistory, settings: CurveSettings) -> dict[str, DailyMoves]:
    """Each day's least-squares fit to the changes in the tenors that were quoted on both days.

    Fitting changes, not levels, keeps a tenor that comes or goes from showing as a move.
    """
    used = curve.tenors >= settings.shortest_tenor
    zeros = zero_yields(curve)[:, used]
    traded = np.isfinite(zeros).any(axis=1)
    dates, changes = curve.dates[traded], np.diff(zeros[traded], axis=0)
    quoted = np.isfinite(changes)
    usable = (quoted.sum(axis=1) >= len(CURVE)) & (np.diff(dates) <= _LONGEST_GAP)
    changes, quoted = changes[usable], quoted[usable]
    shapes = loadings(curve.tenors[used], settings.decay)
    factors = np.empty((len(CURVE), len(changes)))
    for pattern in np.unique(quoted, axis=0):
        days = (quoted == pattern).all(axis=1)
        factors[:, days] = np.linalg.pinv(shapes[pattern]) @ changes[np.ix_(days, pattern)].T
    return {
        name: DailyMoves(dates[1:][usable], row) for name, row in zip(CURVE, factors, strict=True)
    }


def _bootstrap(tenors: Floats, par_yields: Floats) -> Floats:
    """A bond at par every half year, its yield interpolated; a bill pays simple interest."""
    coupon_dates = np.arange(1, np.ceil(2 * tenors[-1]) + 1) / 2
    coupons = par_yields @ _interpolation(coupon_dates, tenors) / 2
    discounts = np.empty_like(coupons)
    annuity = np.zeros(len(coupons))
    for period, coupon in enumerate(coupons.T):
        discounts[:, period] = (1 - coupon * annuity) / (1 + coupon)
        annuity += discounts[:, period]
    with np.errstate(invalid="ignore"):  # a curve that no discount factor fits counts as a gap
        bonds = -np.log(discounts) / coupon_dates @ _interpolation(tenors, coupon_dates)
    return np.where(tenors < 0.5, np.log1p(par_yields * tenors) / tenors, bonds)


def _interpolation(wanted: Floats, known: Floats) -> Floats:
    """The (known, wanted) matrix of linear interpolation, flat beyond the ends."""
    return np.array([np.interp(wanted, known, unit) for unit in np.eye(len(known))])
