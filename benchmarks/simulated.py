"""A simulated clearing house of any size: single stocks with European options, for the baseline."""

from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np

from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.scenarios.scenario_set import PIVOTS, ScenarioSet
from marginwatch.schemas.ledger import Collateral, Position, Positions
from marginwatch.schemas.prices import Price, Rates
from marginwatch.schemas.reference import Account, Member, OptionClass
from marginwatch.schemas.symbols import OptionSymbol

from . import books

NOW = datetime(2023, 9, 14, 15, tzinfo=UTC)
_EXPIRY_DAYS = (8, 15, 36, 64, 92, 183, 281, 491)
_STRIKES = range(76, 126, 2)
SERIES_PER_NAME = 2 * len(_EXPIRY_DAYS) * len(_STRIKES)  # 400


def names(count: int) -> list[str]:
    return [f"N{number:03d}" for number in range(count)]


@cache
def series_of(name: str) -> list[str]:
    return [
        str(OptionSymbol(name, date(2023, 9, 14) + timedelta(days), call, strike))
        for days in _EXPIRY_DAYS
        for strike in _STRIKES
        for call in (True, False)
    ]


def scenarios(count: int) -> ScenarioSet:
    """Student-t moves with a common factor; volatility rises as a name falls."""
    random, rows, columns = np.random.default_rng(1), 10_000, {}
    shock, market = np.sqrt(3 / random.chisquare(5, rows)), random.standard_normal(rows)
    for name in ["SPX", *names(count)]:
        own = 0.7 * market + 0.7 * random.standard_normal(rows)
        level = 0.7 * (random.standard_normal(rows) - own)
        columns[name] = 0.03 * shock * own
        for row, pivot in enumerate(PIVOTS):
            move = (
                (0.12, 0.08, 0.04)[row // 3] * shock * (level + 0.2 * random.standard_normal(rows))
            )
            columns[f"{name}:{pivot}"] = move.clip(-1.38, 1.38)
    return ScenarioSet.from_columns(columns)


def market(name_count: int, threads: int = 0) -> Monitor:
    monitor = Monitor(books.config(threads), scenarios(name_count))
    monitor.apply(Rates(ts=NOW, zero_rates={"3m": 0.054, "2y": 0.049}))
    for name in names(name_count):
        monitor.apply(OptionClass(ts=NOW, root=name, underlying=name, style="european"))
        monitor.apply(Price(ts=NOW, symbol=name, price=100))
        for symbol in series_of(name):
            monitor.apply(Price(ts=NOW, symbol=symbol, iv=0.6 - 0.0027 * int(symbol[-8:-3])))
    return monitor


def open_account(monitor: Monitor, number: int, held: list[str], per_name: int) -> str:
    """Five accounts to a member, and two members to a group."""
    random, account, member = np.random.default_rng(number), f"A{number}", f"M{number // 5}"
    positions = [
        Position(
            symbol=series_of(name)[row],
            quantity=float(random.choice([-1, 1]) * random.integers(1, 200)),
        )
        for name in held
        for row in random.choice(SERIES_PER_NAME, per_name, replace=False)
    ]
    monitor.apply(Member(ts=NOW, member=member, group=f"G{number // 10}", net_capital=1e9))
    monitor.apply(Account(ts=NOW, account=account, member=member, kind="firm"))
    monitor.apply(Collateral(ts=NOW, account=account, cash=1e9))
    monitor.apply(Positions(ts=NOW, account=account, positions=positions))
    return account
