from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from marginwatch.core.history import History
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.metadata import Proxy
from marginwatch.core.scenarios.models.scale_factors import scale_factor
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.schemas.config.scenarios import DampingSettings, ScenarioSettings
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import flat_curves, history, quick_settings, shocks

SETTINGS = quick_settings()
REFIT = date(2019, 11, 29)  # November's last close; the histories run ten days further


def swings(*stretches):
    return np.concatenate([np.resize([size, -size], days) for size, days in stretches])


CALMED = history("SPX", swings((0.02, 500), (0.01, 500)))
SHAKEN = history("SPX", swings((0.01, 999), (-0.1, 1)))
STOCK = history("ABC", swings((0.015, 1000)))


def scale(scenarios, symbol):
    return scenarios.record.factors[symbol].scale


@pytest.mark.parametrize(
    ("today", "long_run", "ten_years", "expected"),
    [(0.1, 0.16, 0.12, 1.6), (0.1, 0.16, 0.2, 2.0), (0.3, 0.16, 0.2, 1.0)],
)
def test_the_rule(today, long_run, ten_years, expected):
    proxy = Proxy(
        last_day=REFIT,
        forecast_variance=today**2,
        long_run_variance=long_run**2,
        long_run_start=REFIT,
        long_run_days=1,
        floor_variance=ten_years**2,
    )
    assert scale_factor(today**2, proxy) == pytest.approx(expected)


def test_ten_wild_years_raise_the_scale_factor_above_the_long_run():
    spx = history("SPX", swings((0.005, 2000), (0.02, 2020), (0.01, 500)))
    ten_years = (2020 * 4 + 500) / 2520
    assert scale(calibrate([spx, STOCK], SETTINGS), "ABC") == pytest.approx(ten_years**0.5)
    without = replace(SETTINGS, damping=DampingSettings(floor_days=0))
    long_run = (2000 / 4 + 2020 * 4 + 500) / 4520
    assert scale(calibrate([spx, STOCK], without), "ABC") == pytest.approx(long_run**0.5)


def test_a_calm_proxy_lifts_its_products_to_the_long_run():
    scaled = calibrate([CALMED, STOCK], SETTINGS)
    plain = calibrate([CALMED, STOCK], replace(SETTINGS, scale_factors=False))
    factor = ((0.02**2 + 0.01**2) / 2) ** 0.5 / 0.01
    assert scaled.returns("ABC")[:-4] == pytest.approx(factor * plain.returns("ABC")[:-4])
    assert scaled.returns("ABC")[-4:] == pytest.approx(plain.returns("ABC")[-4:])


def test_the_long_run_starts_on_the_proxys_date():
    starts = {"SPX": CALMED.dates[-600].item()}
    scenarios = calibrate([CALMED], replace(SETTINGS, long_run_starts=starts))
    assert scale(scenarios, "SPX") == pytest.approx(((100 * 4 + 500) / 600) ** 0.5)


def test_products_map_to_the_five_proxies():
    mapped = {"IWM": "RUT", "DIA": "DJI", "QQQ": "NDX", "OEF": "OEX", "NQ=F": "NDX", "VTWO": "RUT"}
    expected = {index: index for index in ("SPX", "RUT", "DJI", "NDX", "OEX")} | mapped
    expected |= {"ABC": "SPX", "COMP": "SPX", "VIX": None, "SQQQ": "NDX"}
    histories = [history(name, shocks(seed, 100) / 100) for seed, name in enumerate(expected)]
    factors = calibrate(histories, replace(SETTINGS, proxies={"VTWO": "RUT"})).record.factors
    assert {name: factor.proxy for name, factor in factors.items()} == expected


@pytest.mark.parametrize(
    ("names", "proxy"), [("QQQ SPX", "QQQ"), ("ABC SPY", "SPY"), ("ABC XYZ", "ABC")]
)
def test_a_proxy_with_no_history_has_a_stand_in(names, proxy):
    histories = [history(name, shocks(1, 100) / 100) for name in names.split()]
    assert calibrate(histories, SETTINGS).record.factors[names[:3]].proxy == proxy


def test_a_mistaken_map_is_refused():
    with pytest.raises(Unusable, match="maps ABC to RUTT"):
        calibrate([CALMED, STOCK], quick_settings(proxies={"ABC": "RUTT"}))
    with pytest.raises(ValueError, match="'abc' as ABC"):
        quick_settings(proxies={"abc": "RUT"})


def test_a_set_without_its_scale_factors_is_one_calibrated_without():
    stripped = calibrate([CALMED, STOCK], SETTINGS).without_scale_factors()
    plain = calibrate([CALMED, STOCK], replace(SETTINGS, scale_factors=False))
    assert np.array_equal(stripped.returns("ABC"), plain.returns("ABC"))


def test_a_company_has_no_long_run_of_its_own():
    for symbol, expected in (("ABC", 1), ("SPY", 2.5**0.5), ("WTI", 2.5**0.5)):
        alone = calibrate([History(symbol, CALMED.dates, CALMED.closes)], SETTINGS)
        assert scale(alone, symbol) == pytest.approx(expected)


def test_a_rescale_does_not_depend_on_the_days_between():
    curve = flat_curves(0.03 + np.cumsum(shocks(2)) / 5000)
    inputs = {"histories": [SHAKEN, STOCK], "settings": SETTINGS, "curve": curve}
    monthly = calibrate(**inputs, as_of=REFIT)
    between = calibrate(**inputs, as_of=date(2019, 12, 5), previous=monthly)
    assert calibrate(**inputs, previous=between).id == calibrate(**inputs, previous=monthly).id
    assert calibrate(**inputs, as_of=REFIT, previous=between).id == monthly.id


def test_a_months_last_close_brings_a_refit():
    october = calibrate([SHAKEN], SETTINGS, as_of=date(2019, 10, 31))
    refits = [
        calibrate([SHAKEN], SETTINGS, as_of=day, previous=october).record.refit.day
        for day in (date(2019, 11, 27), REFIT)
    ]
    assert refits == [date(2019, 10, 31), REFIT]


@pytest.mark.parametrize(
    "change",
    [{"histories": [SHAKEN, STOCK]}, {"seed": 5}, {"settings": replace(SETTINGS, count=500)}],
)
def test_new_names_or_settings_bring_a_refit(change):
    inputs = {"histories": [SHAKEN], "settings": SETTINGS}
    monthly = calibrate(**inputs, as_of=REFIT)
    assert calibrate(**inputs | change, previous=monthly).record.refit.day == date(2019, 12, 13)


def test_what_a_rescale_refuses():
    monthly = calibrate([SHAKEN, STOCK], SETTINGS, as_of=REFIT)
    too_recent = History("SPX", SHAKEN.dates[-3:], SHAKEN.closes[-3:])
    for histories, options, message in [
        ([too_recent], {}, "closes of SPX from 2019-11-29"),
        ([STOCK], {}, "follows SPX"),
        ([SHAKEN], {"as_of": date(2019, 11, 1)}, "fitted on 2019-11-29"),
        ([SHAKEN], {"seed": 1}, "no history for ABC"),
        ([SHAKEN], {"previous": ScenarioSet.from_columns({"SPX": [0]})}, "not written by"),
    ]:
        with pytest.raises(Unusable, match=message):
            calibrate(histories, SETTINGS, **{"previous": monthly} | options)


def test_real_history_in_calm_2017_and_in_march_2020(real_history):
    spx, settings = [real_history["SPX"]], ScenarioSettings()
    assert scale(calibrate(spx, settings, as_of=date(2017, 12, 29)), "SPX") > 1.4
    february = calibrate(spx, settings, as_of=date(2020, 2, 28))
    march = calibrate(spx, settings, as_of=date(2020, 3, 16), previous=february)
    assert march.record.refit.day == date(2020, 2, 28)
    assert scale(march, "SPX") == 1
    assert march.returns("SPX")[:-4].std() > 2 * february.returns("SPX")[:-4].std()
