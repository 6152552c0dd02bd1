"""A refit makes no jump, and margin does not swing as far as the market's volatility does."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.validation.backtest import backtest
from marginwatch.core.validation.books import UnitBooks
from marginwatch.core.validation.cycle import daily_sets
from marginwatch.schemas.config import Config
from marginwatch.schemas.config.scenarios import DampingSettings, ScenarioSettings
from tests.simulated_markets import garch_returns, history, quick_settings

SETTINGS = quick_settings(scale_factors=False)
OCTOBER, NOVEMBER = date(2019, 10, 31), date(2019, 11, 29)
# Its 20 wild days leave the window in November, and take the floor from 1.4% a day to 1%.
FORGETTING = history(
    "SPX",
    np.concatenate([np.resize([0.05, -0.05], 120), np.resize([0.01, -0.01], 520)]),
    last=date(2019, 12, 30),
)


def tails(scenarios):
    moves = np.sort(scenarios.returns("SPX")[: scenarios.count])
    size = scenarios.count // 100
    return np.array([moves[:size].mean(), moves[-size:].mean()])


def test_a_refit_starts_at_the_old_size_and_reaches_the_new_in_twenty_weekdays():
    old = calibrate([FORGETTING], SETTINGS, as_of=OCTOBER)
    new = calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER)
    assert tails(new) / tails(old) == pytest.approx(1 / 1.96**0.5, rel=0.01)
    joined = calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER, previous=old)
    assert joined.record.refit.day == NOVEMBER
    assert tails(joined) == pytest.approx(tails(old))
    halfway, done = (
        tails(calibrate([FORGETTING], SETTINGS, as_of=day, previous=joined))
        for day in (date(2019, 12, 13), date(2019, 12, 27))
    )
    assert halfway**2 == pytest.approx(tails(old) * tails(new), rel=0.01)
    assert done == pytest.approx(tails(new), rel=0.01)
    assert calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER, previous=joined).id == joined.id


def test_a_change_of_settings_counts_at_once():
    old = calibrate([FORGETTING], replace(SETTINGS, count=1000), as_of=OCTOBER)
    new = calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER)
    assert calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER, previous=old).id == new.id


def test_no_more_than_a_factor_of_one_and_a_half_is_carried():
    mistaken = history("SPX", np.resize([0.1, -0.1], 640), last=date(2019, 12, 30))
    old = calibrate([mistaken], SETTINGS, as_of=OCTOBER)
    joined = calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER, previous=old)
    new = calibrate([FORGETTING], SETTINGS, as_of=NOVEMBER)
    assert tails(joined) == pytest.approx(1.5 * tails(new))


def test_a_days_set_does_not_depend_on_where_the_cycle_begins():
    sources, days = gather([FORGETTING], quick_settings()), FORGETTING.dates.tolist()
    short, long = (
        list(daily_sets(sources, quick_settings(), "SPX", days[start:-10], 0))[-1]
        for start in (-11, -80)
    )
    assert short.returns("SPX") == pytest.approx(long.returns("SPX"), rel=1e-12)


def long_index(spx, first, last, **changes):
    config = Config(scenarios=ScenarioSettings(**{"count": 2000} | changes))
    sources, books = gather([spx], config.scenarios), UnitBooks([spx], config.scenarios)
    track = backtest(sources, books, config, first=first, last=last).tracks[0]
    margin, months = track.margin, track.dates.astype("datetime64[M]")
    refits = np.flatnonzero(months[1:] != months[:-1])
    return {
        "peak to trough": margin.max() / margin.min(),
        "five-day rise": (margin[5:] / margin[:-5]).max() - 1,
        "fall at a refit": 1 - (margin[refits] / margin[refits - 1]).min(),
        "exceeded": np.mean(track.losses > margin),
    }


def test_a_long_index_through_a_simulated_crash():
    returns = garch_returns(3, 900, 2e-6, 0.02, 0.16, 0.88, 6)
    returns[-80:-70] = [-0.04, -0.07, 0.05, -0.05, -0.09, 0.08, -0.11, 0.06, -0.05, 0.02]
    period = history("SPX", returns), date(2019, 7, 1), date(2019, 12, 11)
    damped = long_index(*period)
    undamped = long_index(*period, damping=DampingSettings(smoothing=0, phase_in_days=0))
    assert damped["peak to trough"] < undamped["peak to trough"] / 1.5
    assert damped["five-day rise"] < 1.2 < undamped["five-day rise"]
    assert damped["fall at a refit"] < 0.03


@pytest.mark.parametrize(
    ("first", "last"),
    [(date(2007, 1, 1), date(2009, 3, 31)), (date(2019, 7, 1), date(2022, 5, 31))],
    ids=["2008", "2020"],
)
def test_a_long_spx_through_real_crises(real_history, first, last):
    found = long_index(real_history["SPX"], first, last)
    assert found["peak to trough"] <= 6
    assert found["five-day rise"] <= 1.2
    assert found["fall at a refit"] <= 0.05
    assert found["exceeded"] <= 0.005
