from datetime import date
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from marginwatch.core.history import History
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.history.daily_moves import DailyMoves, history_until
from marginwatch.core.scenarios.models.garch import assumed_fit
from marginwatch.core.scenarios.models.variance import variance_after, variance_at_rest
from marginwatch.files.market.history import read_histories
from marginwatch.files.market.rates import read_curve_history
from marginwatch.files.scenario_sets import (
    read_scenario_set,
    scenario_set_from_bytes,
    scenario_set_to_bytes,
)
from marginwatch.files.settings.loading import load_config
from marginwatch.schemas.config.scenarios import DampingSettings
from tests.simulated_markets import business_days, chain, history, quick_settings

SETTINGS = quick_settings()
REFIT = date(2019, 11, 29)  # November's last close; the histories run ten days further
RELEASE = Path(__file__).parents[2] / "promises/releases/78ee460/inputs"
# After a last move of ten times the usual size the forecast is 0.03 + 0.08 × 100 + 0.89 = 8.92
# times the variance, and the smoothed variance is 0.97 + 0.03 × 8.92 times.
GROWTH = 1.2376**0.5


def steady(symbol, size, last=None, days=1000):
    returns = np.resize([size, -size], days)
    returns[-1] = last or returns[-1]
    return history(symbol, returns, first_close=20)


SPX, SHAKEN_SPX = steady("SPX", 0.01), steady("SPX", 0.01, -0.1)
STOCK, SHAKEN_STOCK = steady("ABC", 0.015), steady("ABC", 0.015, 0.15)
MONTHLY = calibrate([SPX, STOCK], SETTINGS, as_of=REFIT)


def growth(daily, symbol, monthly=MONTHLY):
    assert daily.record.refit.day == REFIT
    assert np.array_equal(daily.returns(symbol)[-4:], monthly.returns(symbol)[-4:])
    return daily.returns(symbol)[:-4].std() / monthly.returns(symbol)[:-4].std()


def test_a_name_follows_its_own_closes_and_no_others():
    daily = calibrate([SPX, SHAKEN_STOCK], SETTINGS, previous=MONTHLY)
    assert (growth(daily, "SPX"), growth(daily, "ABC")) == pytest.approx((1, GROWTH))
    assert daily.warning("ABC") is None
    daily = calibrate([SHAKEN_SPX, STOCK], SETTINGS, previous=MONTHLY)
    assert (growth(daily, "SPX"), growth(daily, "ABC")) == pytest.approx((GROWTH, 1))


def test_a_crash_in_both_a_name_and_its_proxy_is_counted_once():
    daily = calibrate([SHAKEN_SPX, SHAKEN_STOCK], SETTINGS, previous=MONTHLY)
    assert growth(daily, "ABC") == pytest.approx(GROWTH)


def test_without_smoothing_the_forecast_counts_at_once():
    settings = replace(SETTINGS, damping=DampingSettings(smoothing=0))
    monthly = calibrate([SPX], settings, as_of=REFIT)
    daily = calibrate([SHAKEN_SPX], settings, previous=monthly)
    assert growth(daily, "SPX", monthly) == pytest.approx(8.92**0.5)


def test_a_model_that_found_no_reaction_still_reacts():
    inert = replace(assumed_fit(0.01, 0, SETTINGS), omega=0, alpha=0, beta=1)
    jump = DailyMoves(business_days(1), np.array([0.1]))
    after = variance_after(variance_at_rest(inert, REFIT), inert, jump, SETTINGS)
    assert after.simulated == pytest.approx(1.2376e-4)


@pytest.mark.parametrize("scale_factors", [True, False])
def test_a_name_with_no_new_closes_follows_its_proxy_and_is_flagged(scale_factors):
    settings = replace(SETTINGS, scale_factors=scale_factors)
    monthly = calibrate([SPX, STOCK], settings, as_of=REFIT)
    recent = History("SPX", SHAKEN_SPX.dates[-11:], SHAKEN_SPX.closes[-11:])
    daily = calibrate([recent], settings, previous=monthly)
    assert growth(daily, "ABC", monthly) == pytest.approx(GROWTH)
    assert "no close after 2019-11-29, so its volatility follows SPX's" in daily.warning("ABC")
    assert calibrate([SPX, STOCK], settings, previous=daily).warning("ABC") is None


def test_leaving_a_name_out_does_not_forget_its_squeeze():
    returns = np.resize([0.015, -0.015], 1000)
    returns[-2] = 0.15
    thursday = calibrate(
        [SPX, history("ABC", returns)], SETTINGS, as_of=date(2019, 12, 12), previous=MONTHLY
    )
    friday = calibrate([SHAKEN_SPX], SETTINGS, previous=thursday)
    assert growth(thursday, "ABC") == pytest.approx(GROWTH)
    assert growth(friday, "ABC") == pytest.approx(GROWTH**2)  # and then the market's own jump


def test_a_new_listing_on_the_default_reacts_to_its_own_squeeze():
    listing = steady("IPO", 0.01, 1.0, days=20)
    monthly = calibrate([SPX, listing], SETTINGS, as_of=REFIT)
    assert growth(calibrate([SPX, listing], SETTINGS, previous=monthly), "IPO", monthly) > 1.2


def test_the_vix_and_the_pivots_follow_their_own_indices():
    longer = steady("VIX3M", 0.03)
    monthly = calibrate(
        [SPX], SETTINGS, implied={"SPX": [steady("VIX", 0.05), longer]}, as_of=REFIT
    )
    implied = {"SPX": [steady("VIX", 0.05, 0.5), longer]}
    daily = calibrate([SPX], SETTINGS, implied=implied, previous=monthly)
    assert growth(daily, "VIX", monthly) == pytest.approx(GROWTH)
    before, after = (
        np.vstack([one.short_pivot_moves("SPX"), one.pivot_moves("SPX")])[:, :-4].std(axis=1)
        for one in (monthly, daily)
    )
    assert after / before == pytest.approx([GROWTH] * 6 + [1] * 6, rel=1e-3)


def test_pivots_from_chains_follow_the_new_chains():
    levels = steady("level", 0.05, 0.5, days=50)
    days = [
        chain(day.item(), 100, lambda *_, level=level: level / 100)
        for day, level in zip(levels.dates, levels.closes, strict=True)
    ]
    monthly = calibrate([SPX], SETTINGS, chains={"SPX": days}, as_of=REFIT)
    daily = calibrate([SPX], SETTINGS, chains={"SPX": days[-11:]}, previous=monthly)
    before, after = (one.pivot_moves("SPX")[1, :-4].std() for one in (monthly, daily))
    assert after / before == pytest.approx(GROWTH, rel=0.02)  # holidays' gaps are scaled
    assert "no implied volatility after" in calibrate([SPX], SETTINGS, previous=monthly).warning(
        "SPX"
    )


def test_an_updated_set_reads_back_with_the_same_moves():
    daily = calibrate([SPX, SHAKEN_STOCK], SETTINGS, previous=MONTHLY)
    stored = scenario_set_to_bytes(daily)
    assert stored[8] == 2
    assert np.array_equal(scenario_set_from_bytes(stored).returns("ABC"), daily.returns("ABC"))


def test_a_version_1_set_is_rescaled_on_the_markets_closes_and_refitted_when_due():
    stored = read_scenario_set(RELEASE / "calibrated.mws")
    settings = load_config(RELEASE / "small.toml").scenarios
    histories = read_histories(str(RELEASE / "history.csv"))
    inputs = {"curve": read_curve_history(RELEASE / "treasury.csv"), "previous": stored}
    (spx,) = (history_until(one, date(2024, 3, 14)) for one in histories if one.symbol == "SPX")
    crashed = History("SPX", spx.dates, np.append(spx.closes[:-1], spx.closes[-1] / 2))
    daily = calibrate([crashed], settings, **inputs)
    assert (daily.as_of, daily.record.refit) == (date(2024, 3, 14), stored.record.refit)
    assert daily.record.factors["ACME"].scale > stored.record.factors["ACME"].scale
    implied = {"SPX": read_histories(str(RELEASE / "VIX.csv"))}
    assert calibrate(histories, settings, implied=implied, seed=1, **inputs).record.variances
