"""The model's 1% and 99% two-day moves in Treasury zero yields, against what happened.

    python benchmarks/model_treasury.py PAR_CURVES.csv SPX.csv

It takes every second day of 2005 to 2023, so that no two moves overlap, with a fit on each.
"""

import sys
from pathlib import Path

import numpy as np

from marginwatch.cli.views.progress_bar import progress_bar
from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.scenarios.history.treasury import zero_yields
from marginwatch.core.validation.coverage import kupiec_p
from marginwatch.core.validation.cycle import daily_sets
from marginwatch.files.market.history import read_histories
from marginwatch.files.market.rates import read_curve_history
from marginwatch.schemas.config.scenarios import ScenarioSettings

YEARS = (2, 10)


def main(curve_path: str, spx_path: str) -> None:
    settings, curve = ScenarioSettings(), read_curve_history(Path(curve_path))
    sources = gather(read_histories(f"SPX={spx_path}"), settings, curve=curve)
    zeros = zero_yields(curve)[:, np.searchsorted(curve.tenors, YEARS)]
    tested = (curve.dates >= np.datetime64("2005")) & (curve.dates < np.datetime64("2024"))
    rows = np.flatnonzero(tested)[::2]
    bounds = []
    with progress_bar("Fitting") as progress:
        for scenarios in daily_sets(sources, settings, "SPX", curve.dates[rows].tolist(), 0):
            changes = scenarios.yield_changes(YEARS)[:, : scenarios.count]
            bounds.append(np.quantile(changes, [0.01, 0.99], axis=1))
            progress(len(bounds), len(rows))

    happened = zeros[rows + 2] - zeros[rows]
    print(f"{len(rows)} two-day moves, in basis points")
    print("yield      model's mean  actual quantile  days beyond  Kupiec p")
    for at, years in enumerate(YEARS):
        for side, (name, sign, level) in enumerate((("fall", -1, 0.01), ("rise", 1, 0.99))):
            model, actual = np.array(bounds)[:, side, at], happened[:, at]
            beyond = sign * actual > sign * model
            print(
                f"{years:2}y {name}{1e4 * model.mean():15.1f}"
                f"{1e4 * np.quantile(actual, level):17.1f}"
                f"{beyond.sum():5} ({beyond.mean():.2%}){kupiec_p(beyond, 0.01):10.3f}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
