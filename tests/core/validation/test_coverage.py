from math import erfc, log, sqrt

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from marginwatch.core.validation.coverage import christoffersen_p, kupiec_p, shortfall_test
from marginwatch.core.validation.track import Track, verdict
from tests.simulated_markets import business_days, shocks


def flags(days, at):
    return np.isin(np.arange(days), at)


@pytest.mark.parametrize(
    ("hits", "ratio"),
    [
        (0, -2 * 250 * log(0.99)),
        (7, 2 * (7 * log(7 / 2.5) + 243 * log(243 / 247.5))),
        (250, -2 * 250 * log(0.01)),
    ],
)
def test_kupiec_by_hand(hits, ratio):
    assert kupiec_p(flags(250, range(hits)), 0.01) == pytest.approx(erfc(sqrt(ratio / 2)))


def test_christoffersen_is_the_g_test_of_the_transitions():
    clustered = flags(101, [10, 11, 12, 50, 51, 80])
    transitions = [[91, 3], [3, 3]]
    expected = chi2_contingency(transitions, correction=False, lambda_="log-likelihood").pvalue
    assert christoffersen_p(clustered) == pytest.approx(expected)
    assert expected < 0.01
    assert christoffersen_p(flags(101, [10, 50, 80])) > 0.5
    assert christoffersen_p(flags(101, [])) == christoffersen_p(flags(1, [0])) == 1


def test_the_shortfall_statistic_by_hand():
    losses = np.zeros(200)
    losses[[3, 9, 20]] = 12, 18, 5
    z, _ = shortfall_test(losses, np.full(200, 8.0), np.full(200, 10.0), 0.01)
    assert z == pytest.approx(1 - (1.2 + 1.8) / 2)
    assert shortfall_test(losses, np.zeros(200), np.zeros(200), 0.01) is None


def test_the_shortfall_test_passes_a_right_model_and_fails_a_wrong_one():
    normal = np.full(1000, 2.3263), np.full(1000, 2.6652)  # VaR99 and ES99 of a standard normal

    def rejected(scale, trials):
        chances = [shortfall_test(scale * shocks(n, 1000), *normal, 0.01)[1] for n in range(trials)]
        return np.mean(np.array(chances) < 0.05)

    assert rejected(1.0, 60) <= 0.12
    assert rejected(1.3, 10) == 1


def test_a_verdict_by_hand():
    margin = np.array([10.0, 8, 9, 10, 11, 12, 20, 16])
    losses = np.array([0.0, 6, 5, 5.5, -30, 0, 25, 0])
    parts = {"risk_charge": margin, "expected_shortfall": margin}
    found = verdict(Track("A", "firm", business_days(8), parts, np.full(8, 5.0), losses), 0.99)
    assert (found.days, found.var_exceedances, found.margin_exceedances) == (8, 3, 1)
    assert (found.independent_days, found.independent_var_exceedances) == (4, 1)
    assert found.kupiec_p == kupiec_p(flags(4, [3]), 1 - 0.99)
    assert (found.mean_margin, found.peak_to_trough, found.largest_five_day_rise) == (12, 2.5, 1.5)
    assert (found.worst_loss, found.worst_day_margin) == (25, 20)
