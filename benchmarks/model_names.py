"""Time and memory to calibrate 1,000 simulated names on 500 days, and to rescale the next day.

python benchmarks/model_names.py [NAMES]
"""

import resource
import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from marginwatch.core.calendar import add_business_days

DAYS = 501


def write_wide_file(path: Path, names: int) -> list[date]:
    """One market factor with clustering volatility, and fat-tailed noise for each name."""
    generator = np.random.default_rng(0)
    market, variance = np.empty(DAYS), 1e-4
    for day, shock in enumerate(generator.standard_t(6, DAYS) * np.sqrt(4 / 6)):
        market[day] = np.sqrt(variance) * shock
        variance = 4e-6 + 0.1 * market[day] ** 2 + 0.86 * variance
    noise = generator.standard_t(4, (DAYS, names - 1)) * generator.uniform(0.005, 0.02, names - 1)
    stocks = np.outer(market, generator.uniform(0.5, 1.5, names - 1)) + noise
    returns = np.vstack([np.zeros(names), np.column_stack([market, stocks])])
    days = [date(2022, 1, 10)]
    while len(days) < len(returns):
        days.append(add_business_days(days[-1], 1))
    lines = [",".join(["Date", "SPX", *(f"S{name:04}" for name in range(1, names))])]
    for day, closes in zip(days, 100 * np.exp(np.cumsum(returns, axis=0)), strict=True):
        lines.append(",".join([str(day), *(f"{close:.4f}" for close in closes)]))
    path.write_text("\n".join(lines))
    return days


def calibrate(what: str, *arguments: object) -> None:
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "marginwatch", "calibrate", *map(str, arguments)]
    subprocess.run(command, check=True)
    after, elapsed = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    processor = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{what}: {elapsed:.1f} s, of which {processor:.1f} s of processor")


def main(names: str = "1000") -> None:
    with TemporaryDirectory() as folder:
        wide, output = Path(folder, "wide.csv"), Path(folder, "set")
        days = write_wide_file(wide, int(names))
        calibrate("refit", wide, "--as-of", days[-2], "-o", output)
        calibrate("rescale", wide, "--previous", output, "-o", output)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        megabytes = peak / 1e6 if sys.platform == "darwin" else peak / 1e3
        print(f"peak memory {megabytes:.0f} MB; the set is {output.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
