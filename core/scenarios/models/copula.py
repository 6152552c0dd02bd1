"""The Student-t copula that joins the factors.

A factor is a unit vector of scores over the days of history, and a scenario is a random weighting
of those days. Two factors' correlation is then their vectors' dot product, with no matrix to
factorise: more factors than days work, and adding a name leaves the others' scenarios as they were.
"""

from functools import lru_cache

import numpy as np
from scipy.special import stdtrit
from scipy.stats import rankdata

from ...arrays import Floats
from ...history import Dates
from ..borrowed import name_seed
from ..history.daily_moves import DailyMoves

LEAST_SHARED_DAYS = 20  # to measure a correlation or a beta


class Copula:
    def __init__(self, calendar: Dates, degrees: float, count: int, seed: int) -> None:
        self._calendar = calendar
        self._degrees = degrees
        self._seed = seed
        self._weights, self._mixing = _draws(seed, count, len(calendar), degrees)

    def vector(self, shocks: DailyMoves) -> Floats:
        """The vector of the factor whose days are the calendar."""
        return self._scores(shocks.last(len(self._calendar)).values)

    def vector_correlated_with(
        self,
        shocks: DailyMoves,
        anchor_shocks: DailyMoves,
        anchor: Floats,
        assumed_correlation: float,
    ) -> Floats:
        """The vector of a factor that may lack some of the calendar's days, or all of them.

        The anchor is a factor that already has a vector. The new one keeps the correlation with it
        that it showed on the days they share.

        A day that it lacks reuses the unexplained part of one of its other days, so that factors
        with the same gaps also keep their correlation with each other.
        """
        shared = np.isin(shocks.dates, anchor_shocks.dates)
        if shared.sum() >= LEAST_SHARED_DAYS:
            dates = shocks.dates[shared]
            own, theirs = map(self._scores, shocks.paired(anchor_shocks))
            correlation = float(np.clip(own @ theirs, -1, 1))
            unexplained = own - correlation * theirs
        else:
            dates, unexplained = shocks.dates, self._scores(shocks.values)
            correlation = assumed_correlation
        days = np.arange(len(self._calendar)) % len(dates)
        _, in_calendar, observed = np.intersect1d(self._calendar, dates, return_indices=True)
        days[in_calendar] = observed
        filled = unexplained[days] - anchor * (unexplained[days] @ anchor)
        return correlation * anchor + np.sqrt(1 - correlation**2) * _unit(filled)

    def draws(self, vector: Floats) -> Floats:
        """The factor's Student-t draw in each scenario. Only their order is used."""
        return self._weights @ vector * self._mixing

    def noise(self, name: str) -> Floats:
        """Draws uncorrelated with every other, though large in the same scenarios."""
        generator = np.random.default_rng([self._seed, name_seed(name)])
        return generator.standard_normal(len(self._mixing)) * self._mixing

    def _scores(self, shocks: Floats) -> Floats:
        return _unit(stdtrit(self._degrees, rankdata(shocks) / (len(shocks) + 1)))


def in_rank_order(quantiles: Floats, draws: Floats) -> Floats:
    """The ascending `quantiles`, put in the order of `draws`."""
    column = np.empty_like(quantiles)
    column[np.argsort(draws, kind="stable")] = quantiles
    return column


@lru_cache(maxsize=1)  # a backtest asks for the same draws every month
def _draws(seed: int, count: int, days: int, degrees: float) -> tuple[Floats, Floats]:
    generator = np.random.default_rng(seed)
    mixing = np.sqrt(degrees / generator.chisquare(degrees, count))
    return generator.standard_normal((count, days)), mixing


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1.0)
