"""The nine pivots of a history of chains: how they move, and how few factors explain that.

python benchmarks/model_pivots.py CHAINS_FOLDER SPX.csv VIX.csv
"""

import sys
from pathlib import Path

import numpy as np

from marginwatch.core.arrays import Floats
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.columns import PIVOTS
from marginwatch.core.scenarios.history.chain_pivots import pivot_history
from marginwatch.files.market.chains import read_chain_days
from marginwatch.files.market.history import read_histories
from marginwatch.schemas.config.scenarios import ScenarioSettings


def describe(what: str, moves: Floats, returns: Floats) -> None:
    def shares(matrix: Floats) -> str:
        sizes = np.linalg.eigvalsh(matrix)[::-1]
        return " ".join(f"{share:.2%}" for share in np.cumsum(sizes)[:4] / sizes.sum())

    print(f"\n{what}")
    print(f"  variance explained by 1 to 4 factors: {shares(np.cov(moves))}")
    print(f"  the same with each pivot at unit variance: {shares(np.corrcoef(moves))}")
    sizes = moves.std(axis=1)
    print(f"  3m:50 and 1y:50 against 1m:50: {sizes[4] / sizes[1]:.2f} {sizes[7] / sizes[1]:.2f}")
    print(
        f"  half the gap between 1m:25 and 1m:75: {np.std(moves[0] - moves[2]) / 2 / sizes[1]:.2f}"
    )
    print(f"  correlation of 1m:50 with the index: {np.corrcoef(moves[1], returns)[0, 1]:.2f}")


def main(folder: str, spx_path: str, vix_path: str) -> None:
    settings = ScenarioSettings()
    chains = read_chain_days(Path(folder))
    spx, (vix,) = read_histories(f"SPX={spx_path}"), read_histories(f"VIX={vix_path}")
    history = pivot_history(chains)
    print(f"{len(history.dates)} of {len(chains)} days give all nine pivots")
    levels = history.volatilities[:, :3] / vix.closes[np.isin(vix.dates, history.dates), None]
    print("1m:25, 1m:50 and 1m:75 over the VIX:", np.round(100 * levels.mean(axis=0), 2))
    daily = history.pivot_moves(settings.days)
    observed = np.array([daily[pivot].values for pivot in PIVOTS])
    describe("Observed daily log changes", observed, history.spot_moves().values)

    if "9d:50" in daily:
        ratio = daily["9d:50"].values.std() / daily["1m:50"].values.std()
        print(f"  9d:50 against 1m:50: {ratio:.2f}")

    as_of = history.dates[-1].item()
    for what, source in (
        ("chains", {"chains": {"SPX": chains}}),
        ("the VIX", {"implied": {"SPX": [vix]}}),
    ):
        scenarios = calibrate(spx, settings, as_of=as_of, **source)
        moves = scenarios.pivot_moves("SPX")[: len(PIVOTS), : scenarios.count]
        describe(f"Scenarios from {what}", moves, scenarios.returns("SPX")[: scenarios.count])
        nine_day = scenarios.short_pivot_moves("SPX")[1, : scenarios.count]
        print(f"  9d:50 against 1m:50: {nine_day.std() / moves[1].std():.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
