"""Coverage on the real VX and crude curves of 2017 to 2020, with no liquidation cost."""

from datetime import date
from itertools import combinations

import numpy as np
import pytest

from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.validation.cycle import daily_sets
from marginwatch.files.market.futures import read_futures
from marginwatch.schemas.config.scenarios import ScenarioSettings

FILES = {
    "VX": ["VX_by_contract_2013_2026.csv.gz"],
    "CL": ["CL_nearest_months_2007_2025.csv.gz", "CL_expiries.csv"],
}
MONTHS = np.eye(7)
PAIRS = list(combinations(MONTHS, 2))
FAMILIES = {
    "outrights": MONTHS,
    "one for one": np.array([near - far for near, far in PAIRS]),
    "108 to 100": np.array([1.08 * near - far for near, far in PAIRS]),
}


def track(history, first, last, count=2000):
    """For each family, by day and then by position, long and short: loss, VaR and margin."""
    settings = ScenarioSettings(count=count)
    sources = gather([], settings, futures=[history])
    rows = np.flatnonzero(
        (history.dates >= np.datetime64(first)) & (history.dates <= np.datetime64(last))
    )
    sets = daily_sets(sources, settings, f"{history.root}=F", history.dates[rows].tolist(), 0)
    results = {family: [] for family in FAMILIES}
    for row, scenarios in zip(rows, sets, strict=True):
        live = np.flatnonzero(history.expiries >= history.dates[row + 2])[:7]
        before, after = history.prices[row, live], history.prices[row + 2, live]
        tenors, moves, absolute = scenarios.futures_curve(history.root)
        days = (history.expiries[live] - history.dates[row]).astype(float)
        moves = np.array([np.interp(days, tenors, one) for one in np.eye(len(tenors))]).T @ moves
        gains = (moves if absolute else before[:, None] * np.expm1(moves))[:, :count]
        for family, books in FAMILIES.items():
            ordered = np.sort(books @ gains, axis=1)
            tails = np.vstack([-ordered, ordered[:, ::-1]])[:, : count // 100]
            margin = 0.75 * tails.mean(axis=1) + 0.25 * tails[:, : count // 200].mean(axis=1)
            losses = np.vstack([books, -books]) @ (before - after)
            results[family].append((losses, tails[:, -1], margin))
    return {family: np.array(days).transpose(1, 0, 2) for family, days in results.items()}


@pytest.mark.parametrize("root", FILES)
def test_real_futures_and_their_spreads_are_covered(shared_data, root):
    history = read_futures(root, *(shared_data / "futures" / name for name in FILES[root]))
    results = track(history, date(2017, 1, 1), date(2020, 12, 31))
    for family, (losses, var, margin) in results.items():
        assert np.isfinite(losses).all()
        assert 0.001 < (losses > var).mean() <= 0.02, family
        assert (losses > margin).mean() <= 0.0075, family
    losses, _, margin = results["outrights"]
    assert margin[:, -1].mean() < 1.15 * losses[:, -1].max()  # the short seventh month
