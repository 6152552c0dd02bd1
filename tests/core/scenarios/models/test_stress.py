from datetime import date

import numpy as np
import pytest

from marginwatch.core.history import History
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.schemas.config.scenarios import Stress
from tests.simulated_markets import flat_curves, history, quick_settings, shocks

LAST = date(2023, 6, 30)
MARKET = shocks(1, 1000) / 100
SPX = history("SPX", MARKET, LAST)
CRASH = int(np.searchsorted(SPX.dates, np.datetime64("2020-03-12")))
MARCH_2020 = -2  # its row


def with_crash(symbol, returns, change, first_close=100):
    """The two days to 12 March 2020 change its price by `change`."""
    returns = returns.copy()
    returns[CRASH - 2 : CRASH] = np.log1p(change) / 2
    return history(symbol, returns, LAST, first_close)


def younger(one):
    return History(one.symbol, one.dates[-600:], one.closes[-600:])


def change(scenarios, symbol, row=MARCH_2020):
    return np.expm1(scenarios.returns(symbol)[row])


CRASHED = with_crash("SPX", MARKET, -0.1)
RALLIED = with_crash("ABC", 2 * MARKET, 0.3)


def test_a_name_repeats_its_real_move_and_otherwise_follows_by_beta():
    scenarios = calibrate(
        [CRASHED, RALLIED, younger(history("NEW", 2 * MARKET, LAST))], quick_settings()
    )
    found = [change(scenarios, symbol) for symbol in ("SPX", "ABC", "NEW")]
    assert found == pytest.approx([-0.1, 0.3, 0.9**2 - 1])
    assert change(scenarios, "ABC", -4) == pytest.approx(0.754**2 - 1)  # 1987
    factors = scenarios.record.factors
    assert (factors["ABC"].replayed, factors["NEW"].replayed) == (("March 2020",), ())


def test_a_stress_after_the_sets_date_is_not_replayed():
    scenarios = calibrate([CRASHED, RALLIED], quick_settings(), as_of=date(2020, 3, 11))
    assert change(scenarios, "SPX") == pytest.approx(-0.139)
    assert change(scenarios, "ABC") < 0


def test_a_young_fund_follows_its_indexs_real_move():
    returns = MARKET + shocks(2, 1000) / 100
    funds = [
        younger(history(name, size * returns, LAST)) for name, size in (("QQQ", 1), ("SQQQ", -3))
    ]
    scenarios = calibrate([CRASHED, with_crash("NDX", returns, -0.02), *funds], quick_settings())
    assert change(scenarios, "QQQ") == pytest.approx(-0.02)
    assert change(scenarios, "SQQQ") == pytest.approx(0.98**-3 - 1)


def test_volatility_and_the_curve_are_replayed_too():
    indices = [
        with_crash(name, -3 * MARKET, rise, 20) for name, rise in (("VIX", 0.5), ("VIX3M", 0.1))
    ]
    levels = 0.03 + np.cumsum(shocks(3, 1001)) / 1e4
    levels[CRASH - 1 :] += levels[CRASH - 2] - levels[CRASH] - 0.004
    inputs = {"implied": {"SPX": indices}, "curve": flat_curves(levels, LAST)}
    scenarios = calibrate([CRASHED], quick_settings(), **inputs)
    assert change(scenarios, "VIX") == pytest.approx(0.5)
    expected = [1.5, 1.1, 1.1 ** (91 / 365) ** 0.45]
    assert np.exp(scenarios.pivot_moves("SPX")[1::3, MARCH_2020]) == pytest.approx(expected)
    assert scenarios.yield_changes([10])[0, MARCH_2020] == pytest.approx(-0.004, rel=0.03)


def test_a_users_table_is_replayed_only_if_it_has_a_date_and_stated_moves_win():
    day = date(2020, 3, 12)
    own = {
        "March 2020": Stress(market=-0.2),
        "Dated": Stress(market=-0.2, last_day=day),
        "Stated": Stress(last_day=day, moves={"ABC": -0.5}),
    }
    scenarios = calibrate([CRASHED, RALLIED], quick_settings(historical_stress=own))
    assert change(scenarios, "ABC", slice(-3, None)) == pytest.approx([0.8**2 - 1, 0.3, -0.5])
    assert scenarios.record.factors["ABC"].replayed == ("Dated",)


def test_a_doubt_about_a_replayed_day_is_flagged():
    doubted = History("ABC", RALLIED.dates, RALLIED.closes, ("a split on 2020-03-11?",))
    assert calibrate([CRASHED, doubted], quick_settings()).warning("ABC") == doubted.warnings[0]


def test_real_names_repeat_their_real_moves(real_history):
    scenarios = calibrate([real_history["SPX"], real_history["AAPL"]], quick_settings(), as_of=LAST)
    apple = real_history["AAPL"]
    ends = np.searchsorted(
        apple.dates, np.array(["1987-10-19", "2008-10-15", "2020-03-12", "2008-11-24"], "M8[D]")
    )
    real = apple.closes[ends] / apple.closes[ends - 2] - 1
    assert change(scenarios, "AAPL", slice(-4, None)) == pytest.approx(real, rel=1e-5)
