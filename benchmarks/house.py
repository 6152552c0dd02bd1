"""Every margin and draw of a whole clearing house, after every underlying has ticked."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from marginwatch.schemas.prices import Price

from . import books, simulated
from .report import Row, duration

_POSITIONS_AN_ACCOUNT, _SAMPLE = 1000, 8


class Measured(NamedTuple):
    seconds: float
    first_seconds: float  # from cold, which also reads the books and solves the quotes
    baseline: float
    gigabytes: float
    check: str


def measure(accounts: int, names_held: int, threads: int) -> Measured:
    names, random = simulated.names(accounts // 2), np.random.default_rng(0)
    monitor = simulated.market(len(names), threads)
    for number in range(accounts):
        held = random.choice(names, names_held, replace=False).tolist()
        simulated.open_account(monitor, number, held, _POSITIONS_AN_ACCOUNT // names_held)
    first = books.seconds(monitor.report)

    def tick_everything(run: int) -> None:
        ts = simulated.NOW + timedelta(seconds=run + 1)
        for name in names:
            monitor.apply(Price(ts=ts, symbol=name, price=100.1 + run / 10))
        assert len(monitor.report()) > accounts, "every margin changes"

    seconds = books.median_seconds(tick_everything, 3)
    sample = [f"A{number}" for number in range(_SAMPLE)]
    exact, elapsed = zip(*(books.numpy_baseline(monitor, name) for name in sample), strict=True)
    pairs = [
        (monitor.margin(name).expected_shortfall, es)
        for name, es in zip(sample, exact, strict=True)
    ]
    check = books.checked(*max(pairs, key=lambda pair: abs(pair[0] / pair[1] - 1)), 1e-3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return Measured(seconds, first, sum(elapsed) * accounts / _SAMPLE, peak / 1e9, check)


def _apart(accounts: int, names_held: int, threads: int) -> Measured:
    """In a process of its own, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(measure, accounts, names_held, threads).result()


def _row(house: Measured, names_held: int) -> Row:
    ratio = house.baseline / house.seconds
    return Row(
        "A house of 1,000,000 positions, 200,000 series, 500 underlyings and 1,000 accounts, "
        f"each in {names_held} names",
        f"{duration(house.seconds)} in {house.gigabytes:.1f} GB; "
        f"{duration(house.first_seconds)} from cold",
        f"{duration(house.baseline)}, NumPy timed on {_SAMPLE} accounts",
        f"{ratio:,.0f} times faster",
        "100, in under 8 GB",
        ratio >= 100 and house.gigabytes < 8,
        f"{house.check}, at worst over those accounts",
    )


def run() -> list[Row]:
    house, tenth, alone = _apart(1000, 10, 2), _apart(100, 10, 2), _apart(100, 10, 1)
    time, memory = house.seconds / tenth.seconds, house.gigabytes / tenth.gigabytes
    return [
        _row(house, 10),
        Row(
            "That house against a tenth of it",
            f"{duration(house.seconds)}, {house.gigabytes:.2f} GB",
            f"{duration(tenth.seconds)}, {tenth.gigabytes:.2f} GB; "
            f"{duration(alone.seconds)} on one thread ({alone.seconds / tenth.seconds:.2f}×)",
            f"{time:.1f} times the time, {memory:.1f} times the memory",
            "at most 12",
            max(time, memory) <= 12,
        ),
        _row(_apart(1000, 50, 2), 50),
    ]
