import numpy as np
import pytest
from arch.univariate import SkewStudent
from msgspec.structs import replace

from marginwatch.core.scenarios.models.garch import (
    assumed_fit,
    fit_moves,
    two_day_quantiles,
    variances,
)
from marginwatch.schemas.config.scenarios import ScenarioSettings
from tests.simulated_markets import garch_returns, quick_settings, shocks

SETTINGS = ScenarioSettings()
FIT = replace(assumed_fit(0.01, -0.2, SETTINGS), omega=5e-6, alpha=0.05, gamma=0.2, beta=0.8)


def test_the_fit_recovers_known_parameters():
    fit = fit_moves(garch_returns(1, 10_000, 4e-6, 0.03, 0.14, 0.86, 7), SETTINGS)
    assert fit.estimated
    assert (fit.alpha, fit.gamma, fit.beta) == pytest.approx((0.03, 0.14, 0.86), abs=0.03)
    assert fit.degrees == pytest.approx(7, abs=1.2)
    assert fit.skew == pytest.approx(0, abs=0.04)


def test_the_degrees_of_freedom_have_a_floor():
    returns = np.random.default_rng(1).standard_t(2.2, 500) / 100
    assert fit_moves(returns, SETTINGS).degrees == pytest.approx(4)


def test_a_short_history_is_not_estimated():
    fit = fit_moves(shocks(1, 100) / 100, SETTINGS)
    assert (fit.estimated, fit.degrees, fit.alpha) == (False, 4, 0.08)


def test_the_forecast_by_hand():
    # 5e-6 + 0.25 × 4e-4 + 0.8 × 1e-4, and then 5e-6 + 0.05 × 1e-4 + 0.8 × 1.85e-4.
    assert variances(FIT, np.array([-0.02, 0.01]), 1e-4) == pytest.approx([1e-4, 1.85e-4, 1.58e-4])


def test_the_variance_floor():
    calming = np.concatenate([np.tile([0.03, -0.03], 125), np.tile([0.01, -0.01], 125)])
    assert fit_moves(calming, quick_settings()).variance == pytest.approx(5e-4)
    assert fit_moves(calming, quick_settings(variance_floor=False)).variance < 2.5e-4
    assert fit_moves(calming[::-1], quick_settings()).variance > 7.5e-4


def test_no_days_shock_is_beyond_the_bound():
    steady = replace(FIT, alpha=0, gamma=0, largest_shock=3)
    assert np.abs(two_day_quantiles(steady, 100_000)).max() == pytest.approx(2 * 3 * 0.01)


def test_two_day_quantiles_match_a_plain_simulation():
    fit = replace(FIT, degrees=6)
    generator = np.random.default_rng(1)
    first, second = SkewStudent(seed=generator).simulate([6, -0.2])((2, 400_000))
    news = (0.05 + 0.2 * (first < 0)) * first**2
    simulated = 0.01 * (first + np.sqrt(1 + news - news.mean()) * second)
    quantiles = two_day_quantiles(fit, 10_000)
    assert quantiles.std() == pytest.approx(0.01 * 2**0.5, rel=0.01)
    assert quantiles[:100].mean() == pytest.approx(np.sort(simulated)[:4000].mean(), rel=0.02)
    assert quantiles[-100:].mean() == pytest.approx(np.sort(simulated)[-4000:].mean(), rel=0.02)
