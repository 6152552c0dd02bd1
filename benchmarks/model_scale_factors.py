"""The S&P 500's scale factor in calm 2017, and its volatility day by day in March 2020.

python benchmarks/model_scale_factors.py SPX.csv
"""

import sys
from datetime import date
from math import sqrt

from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.validation.cycle import daily_sets
from marginwatch.files.market.history import read_histories
from marginwatch.schemas.config.scenarios import ScenarioSettings


def main(path: str) -> None:
    settings = ScenarioSettings()
    sources = gather(read_histories(f"SPX={path}"), settings)
    closes = sources.histories["SPX"].dates.tolist()

    calm = [day for day in closes if day.year == 2017]
    scales = [
        scenarios.record.factors["SPX"].scale
        for scenarios in daily_sets(sources, settings, "SPX", calm, 0)
    ]
    mean = sum(scales) / len(scales)
    print(
        f"2017: from {min(scales):.2f} to {max(scales):.2f}, mean {mean:.2f}, last {scales[-1]:.2f}"
    )

    print("\nclose       refit       forecast  smoothed  ten years  factor")
    crash = [day for day in closes if date(2020, 2, 20) <= day <= date(2020, 3, 31)]
    for scenarios in daily_sets(sources, settings, "SPX", crash, 0):
        record = scenarios.record
        own, proxy = record.variances["SPX"], record.proxies["SPX"]
        variances = (own.forecasts[0], own.simulated, proxy.floor_variance)
        volatilities = "".join(f"{sqrt(252 * variance):10.1%}" for variance in variances)
        print(f"{record.as_of}  {record.refit.day}{volatilities}{record.factors['SPX'].scale:8.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
