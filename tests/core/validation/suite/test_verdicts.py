import numpy as np
import pytest

from marginwatch.core.validation.suite.run import HeldStrategy
from marginwatch.core.validation.suite.verdicts import suite_verdicts
from marginwatch.core.validation.track import Track
from tests.simulated_markets import business_days


def verdicts(losses, copies=1, every=1):
    """VaR is 10 and margin 20. Each copy of the strategy is held both ways."""
    ones, dates = np.ones(len(losses)), business_days(every * len(losses))[::every]
    tracks = {
        HeldStrategy("source", "family", str(copy), direction): Track(
            f"{direction} {copy}",
            "firm",
            dates,
            {"risk_charge": 20 * ones},
            10 * ones,
            sign * losses,
        )
        for copy in range(copies)
        for direction, sign in (("long", 1), ("short", -1))
    }
    return suite_verdicts(tracks)


def spaced(days, apart, loss):
    return np.where(np.arange(days) % apart == apart - 1, loss, 0.0)


@pytest.mark.parametrize(
    ("losses", "expected"),
    [
        (np.zeros(50), "within"),
        (np.zeros(1000), "passes"),
        (spaced(50, 25, 15), "above"),
        (spaced(2000, 25, 15), "fails"),
        (spaced(10_000, 80, 15), "passes"),
        (spaced(10_000, 80, 25), "fails"),  # on margin alone
    ],
)
def test_a_verdict_allows_for_the_samples_size(losses, expected):
    assert verdicts(losses)[1].verdict == expected


def test_pooling_hides_no_direction():
    both, long, short = verdicts(spaced(4000, 30, 15))[:3]
    assert (both.trials, both.var_exceedances, both.days) == (8000, 133, 4000)
    assert (both.verdict, long.verdict, short.verdict) == ("within", "fails", "passes")


def test_more_strategies_on_the_same_days_add_no_confidence():
    one, many = (verdicts(spaced(50, 25, 15), copies)[1] for copies in (1, 40))
    assert many.trials == 40 * one.trials
    assert many.var_rate_bounds == pytest.approx(one.var_rate_bounds)


def test_only_days_that_do_not_overlap_are_independent():
    daily, weekly = (verdicts(np.zeros(50), every=every)[0] for every in (1, 5))
    assert (daily.independent_days, weekly.independent_days) == (25, 50)
    assert daily.var_rate_bounds == pytest.approx((0, 1 - 0.05 ** (1 / 25)))


def test_one_bad_month_proves_less_than_as_many_scattered_days():
    scattered, together = spaced(1000, 25, 15), np.where(np.arange(1000) < 40, 15.0, 0)
    assert [verdicts(one)[1].verdict for one in (scattered, together)] == ["fails", "above"]


def test_margin_is_idle_if_its_mean_is_above_the_largest_of_many_losses():
    both = verdicts(spaced(500, 400, 25))[0]
    assert (both.idle, both.largest_loss, both.worst_strategy) == (["short 0"], 25, "long 0")
    assert verdicts(np.zeros(499))[0].idle is None
