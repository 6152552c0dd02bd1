"""A scenario set's futures roots described, tenor by tenor."""

from collections.abc import Iterator
from math import sqrt

import msgspec
import numpy as np

from ...core.scenarios.borrowed import TRADING_DAYS
from ...core.scenarios.columns import shock_column
from ...core.scenarios.scenario_set import ScenarioSet
from .plain_table import print_table


def print_futures(scenarios: ScenarioSet) -> None:
    for root in scenarios.futures_roots:
        model = scenarios.record.futures.get(root)
        replayed = model.replayed if model else ()
        stresses = (name + "*" * (name in replayed) for name in scenarios.stress_names)
        fitted = ("beta to\nneighbour", "shock's\nvol") if model else ()
        print_table(
            f"{root} futures by days to expiry (two-day moves)",
            ("days", "1%", "99%", *fitted, *(name.replace(" ", "\n", 1) for name in stresses)),
            _tenor_rows(scenarios, root),
        )
        if replayed:
            print("* The root's real moves on those days.")


def print_futures_as_json(scenarios: ScenarioSet) -> None:
    for root in scenarios.futures_roots:
        days, moves, absolute = scenarios.futures_curve(root)
        low, high = np.quantile(moves[:, : scenarios.count], [0.01, 0.99], axis=1).tolist()
        line = {
            "symbol": root,
            "kind": "futures_root",
            "absolute": absolute,
            "days": days.astype(int).tolist(),
            "quantiles_1": low,
            "quantiles_99": high,
            "model": scenarios.record.futures.get(root),
            "warning": scenarios.futures_warning(root),
        }
        print(msgspec.json.encode(line).decode())


def _tenor_rows(scenarios: ScenarioSet, root: str) -> Iterator[tuple[str, ...]]:
    """Of a fitted root, only the tenors that its contracts reach."""
    curve, model = scenarios.futures_curve(root), scenarios.record.futures.get(root)
    fitted = {}
    for tenor in model.tenors if model else ():
        if model and (variance := scenarios.record.variances.get(shock_column(root, tenor.days))):
            volatility = tenor.multiple * sqrt(variance.simulated * TRADING_DAYS)
            beta = "level" if tenor.days == model.level_days else f"{tenor.beta:.2f}"
            fitted[tenor.days] = beta, format(volatility, ".2f" if model.absolute else ".1%")
    for days, moves in zip(curve.days.astype(int).tolist(), curve.moves, strict=True):
        if model is None or days in fitted:
            shown = [
                *np.quantile(moves[: scenarios.count], [0.01, 0.99]),
                *moves[scenarios.count :],
            ]
            cells = [
                f"{move:+.2f}" if curve.absolute else f"{np.expm1(move):+.1%}" for move in shown
            ]
            yield str(days), *cells[:2], *fitted.get(days, ()), *cells[2:]
