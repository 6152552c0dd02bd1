from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from marginwatch.core.history import CurveHistory
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.history.treasury import factor_moves, joined, zero_yields
from marginwatch.schemas.config.scenarios import CurveSettings, GarchSettings, Stress
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import (
    business_days,
    correlated,
    flat_curves,
    history,
    quick_settings,
    shocks,
)

MARKET = shocks(1)
SPX = history("SPX", MARKET / 100)
CURVE = flat_curves(0.04 + np.cumsum([0, *correlated(MARKET, 0.5, 2)]) * 0.0005)


def test_zero_yields_match_quantlibs_bootstrap():
    tenors = np.arange(1, 21) / 2
    par = 0.02 + 0.03 * (1 - np.exp(-tenors / 4))
    today, basis = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        bonds = []
        for halves, coupon in enumerate(par, 1):
            schedule = ql.MakeSchedule(
                today, today + ql.Period(6 * halves, ql.Months), ql.Period("6M")
            )
            at_par = ql.QuoteHandle(ql.SimpleQuote(100))
            bonds.append(
                ql.FixedRateBondHelper(at_par, 0, 100, schedule, [coupon], basis, ql.Unadjusted)
            )
        curve = ql.PiecewiseLogLinearDiscount(today, bonds, basis)
        expected = [curve.zeroRate(float(years), ql.Continuous).rate() for years in tenors]
    found = zero_yields(CurveHistory(business_days(1), tenors, par[None]))[0]
    assert found == pytest.approx(expected, abs=1e-9)


def test_a_parallel_move_is_all_level_even_as_a_tenor_goes():
    curves = flat_curves(np.array([0.04, 0.041, 0.042]))
    curves.par_yields[2, -1] = np.nan
    level, slope, curvature = factor_moves(curves, CurveSettings()).values()
    expected = np.diff(2 * np.log([1.02, 1.0205, 1.021]))
    assert level.values == pytest.approx(expected, abs=1e-5)
    assert np.abs([slope.values, curvature.values]).max() < 5e-5


def test_yearly_files_join_whatever_their_tenors():
    early = CurveHistory(business_days(3)[:2], np.array([1.0, 2]), np.array([[1.0, 2], [3, 4]]))
    late = CurveHistory(business_days(1), np.array([2.0, 5]), np.array([[5.0, 6]]))
    expected = [[1, 2, np.nan], [3, 4, np.nan], [np.nan, 5, 6]]
    np.testing.assert_array_equal(joined([late, early]).par_yields, expected)


def test_yields_keep_their_size_and_their_tie_to_equities():
    steady = GarchSettings(least_days=5000, reaction=0)
    settings = quick_settings(garch=steady, stress={"Hike": Stress(yields=0.01)})
    scenarios = calibrate([SPX], settings, curve=CURVE)
    changes = scenarios.yield_changes([2, 10])
    assert changes[:, :2000].std(axis=1) == pytest.approx([0.0005 * 2**0.5] * 2, rel=0.12)
    tie = np.corrcoef(changes[1, :2000], scenarios.returns("SPX")[:2000])[0, 1]
    assert tie == pytest.approx(0.5, abs=0.08)
    assert changes[:, -1] == pytest.approx([0.01, 0.01])
    assert changes[1, 2000] == pytest.approx(0.025 * np.log(0.754), rel=0.15)  # 1987, by beta


def test_the_curve_is_refitted_daily_and_has_no_scale_factor():
    shaken = replace(CURVE, par_yields=CURVE.par_yields.copy())
    shaken.par_yields[-1] += 0.005
    settings = quick_settings()
    monthly = calibrate([SPX], settings, curve=shaken, as_of=date(2019, 11, 29))
    daily = calibrate([SPX], settings, curve=shaken, previous=monthly)
    assert daily.record.refit.day == date(2019, 11, 29)
    assert daily.record.curve_fits == calibrate([SPX], settings, curve=shaken).record.curve_fits
    before, after = (one.yield_changes([10])[0, :2000] for one in (monthly, daily))
    assert after.std() > 2 * before.std()
    assert np.corrcoef(before, after)[0, 1] > 0.99
    crash = history("SPX", [*MARKET[:-1] / 100, -0.2])
    sets = [calibrate([one], settings, curve=shaken, previous=monthly) for one in (SPX, crash)]
    assert np.array_equal(*(one.yield_changes([10]) for one in sets))
    with pytest.raises(Unusable, match="give --rates"):
        calibrate([SPX], settings, previous=monthly)


@pytest.mark.parametrize("days", [1, 30])
def test_too_short_a_curve_is_refused(days):
    with pytest.raises(Unusable, match=f"has {days - 1} daily changes"):
        calibrate([SPX], quick_settings(), curve=flat_curves(0.04 + shocks(1, days) / 1000))
