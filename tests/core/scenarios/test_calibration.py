from datetime import date

import numpy as np
import pytest
from scipy.stats import kendalltau

from marginwatch.core.history import History
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.encoding import scenario_set_to_bytes
from marginwatch.schemas.config.scenarios import ScenarioSettings, Stress
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import business_days, correlated, history, quick_settings, shocks

MARKET = shocks(1)
SPX = history("SPX", 0.01 * MARKET)
STOCK = history("ABC", 0.02 * correlated(MARKET, 0.7, 2))


def simulated(scenarios, symbol):
    return scenarios.returns(symbol)[: scenarios.count]


def correlation(first, second):
    """From Kendall's tau, which for a Student-t copula does not depend on the margins."""
    return np.sin(np.pi / 2 * kendalltau(first, second).statistic)


@pytest.fixture(scope="module")
def scenarios():
    return calibrate([STOCK, SPX], ScenarioSettings())


def test_ten_thousand_two_day_scenarios_from_500_days(scenarios):
    assert (scenarios.count, scenarios.as_of) == (10_000, date(2019, 12, 13))
    factor = scenarios.record.factors["ABC"]
    assert factor.fit.sample_variance == pytest.approx(
        np.mean(np.diff(np.log(STOCK.closes))[-500:] ** 2)
    )
    two_days = (2 * factor.fit.variance) ** 0.5 * factor.scale
    assert simulated(scenarios, "ABC").std() == pytest.approx(two_days, rel=0.01)


def test_the_copula_keeps_the_correlation_and_joins_the_tails(scenarios):
    market, stock = simulated(scenarios, "SPX"), simulated(scenarios, "ABC")
    assert correlation(market, stock) == pytest.approx(0.7, abs=0.05)
    apart = calibrate([SPX, history("ABC", shocks(9) / 50)], quick_settings(count=10_000))
    sizes = [np.abs(simulated(apart, name)) for name in apart.symbols]
    both = np.all([size > np.quantile(size, 0.98) for size in sizes], axis=0)
    assert both.sum() > 16  # independent names would share 4


def test_the_same_inputs_and_seed_give_the_same_bytes(scenarios):
    again = calibrate([SPX, STOCK], ScenarioSettings())
    assert scenario_set_to_bytes(again) == scenario_set_to_bytes(scenarios)
    other = calibrate([SPX, STOCK], ScenarioSettings(), seed=1)
    assert not np.array_equal(other.returns("SPX"), scenarios.returns("SPX"))


def test_another_name_leaves_the_rest_as_they_were():
    few = calibrate([SPX, STOCK], quick_settings())
    more = calibrate([SPX, history("AAA", shocks(3) / 50), STOCK], quick_settings())
    assert np.array_equal(few.returns("ABC"), more.returns("ABC"))


def test_nothing_after_the_date_is_used():
    cut = [History(one.symbol, one.dates[:-20], one.closes[:-20]) for one in (SPX, STOCK)]
    whole = calibrate([SPX, STOCK], quick_settings(), as_of=cut[0].dates[-1].item())
    assert whole.id == calibrate(cut, quick_settings()).id


def test_more_factors_than_days():
    names = [history(f"N{n}", correlated(MARKET, 0.6, 10 + n) / 50) for n in range(150)]
    steps = []
    scenarios = calibrate(
        [SPX, *names], quick_settings(days=100, count=500), progress=lambda *s: steps.append(s)
    )
    between = np.corrcoef([simulated(scenarios, name.symbol) for name in names])
    assert between[np.triu_indices(150, 1)].mean() == pytest.approx(0.36, abs=0.08)
    assert steps[-1] == (151, 151)
    assert len(scenarios.stored_columns) == 151 + 12  # borrowed pivots take no room


def test_histories_that_end_early_keep_their_correlations_and_are_flagged():
    market, sector = shocks(1, 1300), shocks(4, 1300)
    histories = [history("SPX", market / 100)]
    for name, seed in (("A", 5), ("B", 6)):
        whole = history(name, (0.6 * market + 0.8 * correlated(sector, 0.9, seed)) / 50)
        histories.append(History(name, whole.dates[:600], whole.closes[:600]))
    scenarios = calibrate(histories, quick_settings())
    spx, a, b = (simulated(scenarios, name) for name in ("SPX", "A", "B"))
    assert correlation(spx, a) == pytest.approx(0.6, abs=0.07)
    assert correlation(a, b) == pytest.approx(0.36 + 0.64 * 0.81, abs=0.05)
    assert f"ends on {histories[1].dates[-1]}" in scenarios.warning("A")


@pytest.mark.parametrize(
    ("returns", "volatility", "reason"),
    [
        (shocks(3, 10) / 1000, 0.8, "10 days of history"),
        (np.tile([0.1, -0.1], 5), 0.1 * 252**0.5, "10 days of history"),
        (np.zeros(0), 0.8, "0 days of history"),
        (np.zeros(600), 0.8, "changed on only 0 days"),
    ],
)
def test_too_little_history_gets_the_default_and_a_flag(returns, volatility, reason):
    scenarios = calibrate([history("IPO", returns), SPX], quick_settings(scale_factors=False))
    assert simulated(scenarios, "IPO").std() == pytest.approx(volatility * (2 / 252) ** 0.5, 0.05)
    assert reason in scenarios.warning("IPO")
    assert scenarios.warning("SPX") is None
    assert scenarios.pivot_moves("IPO").shape == (9, 2004)


def test_a_readers_doubt_is_a_flag_while_its_day_is_in_the_window():
    warnings = ("a split on 2012-03-01?", "a split on 2019-03-01?")
    suspect = History("ABC", STOCK.dates, STOCK.closes, warnings)
    assert calibrate([SPX, suspect], quick_settings()).warning("ABC") == warnings[1]


def test_a_future_that_went_negative_moves_in_price_units():
    closes = 20 + 2 * np.cumsum(np.tile([1.0, -1.0], 300))
    closes[-200:] -= np.minimum(np.arange(200) * 0.2, 25)
    oil = History("CL", business_days(600), closes)
    scenarios = calibrate([oil, SPX], quick_settings())
    assert scenarios.is_absolute("CL") and not scenarios.is_absolute("SPX")
    assert scenarios.record.factors["CL"].kind == "future"
    assert simulated(scenarios, "CL").std() == pytest.approx(2 * 2**0.5, rel=0.05)


def test_futures_and_exchange_rates_are_their_own_proxies():
    others = [history(name, shocks(7) / 200) for name in ("EURUSD", "GC=F", "ES=F", "GOLD")]
    factors = calibrate([*others, SPX], quick_settings(kinds={"GOLD": "future"})).record.factors
    assert {name: (factor.kind, factor.proxy) for name, factor in factors.items()} == {
        "SPX": ("index", "SPX"),
        "EURUSD": ("currency", "EURUSD"),
        "GC=F": ("future", "GC=F"),
        "GOLD": ("future", "GOLD"),
        "ES=F": ("future", "SPX"),
    }


def test_stress_scenarios_move_the_index_and_others_by_beta():
    own = Stress(market=-0.1, volatility=0.5, moves={"ABC": -0.5})
    histories = [SPX, STOCK, history("TWICE", 0.02 * MARKET)]
    scenarios = calibrate(histories, quick_settings(stress={"Mine": own}))
    names = ("October 1987", "October 2008", "March 2020", "Sharp rally", "Mine")
    assert scenarios.stress_names == names
    index = np.array([0.754, 0.905, 0.861, 1.132, 0.9])
    assert np.exp(scenarios.returns("SPX")[-5:]) == pytest.approx(index)
    assert np.exp(scenarios.returns("TWICE")[-5:]) == pytest.approx(index**2)
    assert np.exp(scenarios.returns("ABC")[-1]) == pytest.approx(0.5)
    one_month, one_year = np.exp(scenarios.pivot_moves("ABC")[[1, 7], -1])
    assert (one_month, one_year) == pytest.approx((1.5, 1.5 ** (30 / 365) ** 0.45))


@pytest.mark.parametrize(
    ("name", "last_day"),
    [
        ("October 1987", "1987-10-19"),
        ("October 2008", "2008-10-15"),
        ("March 2020", "2020-03-12"),
        ("Sharp rally", "2008-11-24"),
    ],
)
def test_the_stress_moves_are_the_real_ones(real_history, name, last_day):
    stress = ScenarioSettings().historical_stress[name]
    for symbol, change in (("SPX", stress.market), ("VIX", stress.volatility)):
        real = real_history[symbol]
        if real.dates[0] < np.datetime64(last_day):
            at = np.searchsorted(real.dates, np.datetime64(last_day))
            assert change == pytest.approx(real.closes[at] / real.closes[at - 2] - 1, abs=0.0006)


def broken(at, close):
    closes = STOCK.closes.copy()
    closes[at] = close
    return History("ABC", STOCK.dates, closes)


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        ([], {}, "no price history"),
        ([SPX, SPX], {}, "two histories"),
        ([history("A", shocks(1, 30))], {}, "A has 30 days of history"),
        ([SPX], {"as_of": date(2001, 1, 1)}, "no history up to 2001-01-01"),
        ([SPX, broken(-5, 0)], {}, "at or below zero on 2019-12-09"),
        ([SPX, broken(-5, np.nan)], {}, "not a number"),
        ([History("A", SPX.dates[::5], SPX.closes[::5])], {}, "not daily"),
        ([History("A", SPX.dates[::-1], SPX.closes)], {}, "not in order"),
        ([SPX], {"implied": {"NDX": [STOCK]}}, "no history of its price"),
        ([SPX], {"implied": {"SPX": [STOCK, STOCK]}}, "two volatility indices"),
    ],
)
def test_unusable_history(histories, options, message):
    with pytest.raises(Unusable, match=message):
        calibrate(histories, quick_settings(), **options)


def test_a_stress_on_an_unknown_name_is_refused():
    with pytest.raises(Unusable, match="'Mine' moves APPL"):
        calibrate([SPX], quick_settings(stress={"Mine": Stress(moves={"APPL": -0.1})}))
