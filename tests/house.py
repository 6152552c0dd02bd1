"""A small clearing house for tests: events as plain JSON, and scenario sets made by hand."""

from datetime import date, datetime, timedelta
from functools import cache
from itertools import count
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.scenarios.scenario_set import PIVOTS, ScenarioSet
from marginwatch.schemas.codec import validate
from marginwatch.schemas.config import Config

NEW_YORK = ZoneInfo("America/New_York")
# A Monday at the close: the horizon, and any PM expiry in summer time, are whole days away.
NOW = datetime(2023, 4, 10, 16, tzinfo=NEW_YORK)
NO_LIQUIDATION = {"liquidation": {"enabled": False}}
NO_NOISE = {"margin": {"stand_ins": {"tracking_error": 0, "carry_noise": 0, "month_noise": 0}}}


def osi(root, expiry, side, strike):
    """`expiry` is a date, or days from NOW."""
    day = expiry if isinstance(expiry, date) else NOW.date() + timedelta(days=int(expiry))
    return f"{root}{day:%y%m%d}{side}{round(strike * 1000):08d}"


def at(day, clock):
    """A New York time in April 2023."""
    return datetime.fromisoformat(f"2023-04-{day}T{clock}").replace(tzinfo=NEW_YORK)


@cache
def fat_tailed(*names, deviation=0.02, rows=10_000, seed=1):
    """Student-t returns with a common factor, and nine pivots that rise as each name falls."""
    random = np.random.default_rng(seed)
    shock = np.sqrt(3 / random.chisquare(5, rows))
    market = random.standard_normal(rows)
    columns = {}
    for name in names:
        own = 0.8 * market + 0.6 * random.standard_normal(rows)
        columns[name] = deviation * shock * own
        level = shock * (0.6 * random.standard_normal(rows) - 0.8 * own)
        for row, pivot in enumerate(PIVOTS):
            size = (0.14, 0.09, 0.05)[row // 3]
            move = size * (level + 0.25 * shock * random.standard_normal(rows))
            columns[f"{name}:{pivot}"] = move.clip(-1.38, 1.38)
    return ScenarioSet.from_columns(columns)


def simple_returns(stresses=(), **columns):
    """A set in which each name moves by the given fractions."""
    return ScenarioSet.from_columns({n: np.log1p(v) for n, v in columns.items()}, stresses)


def mean_of_worst(pnl, size):
    return -np.sort(pnl)[:size].mean()


class House:
    def __init__(self, scenarios, **settings):
        self.monitor = Monitor(msgspec.convert(settings, Config), scenarios)
        self.now = NOW
        self.sent = []
        self._ids = count()

    def send(self, type, ts=None, **fields):
        self.now = max(self.now, ts or self.now)
        event = validate({"type": type, "ts": (ts or self.now).isoformat(), **fields})
        self.sent.append(event)
        return self.monitor.apply(event)

    def open(self, account="A", kind="firm", member="M"):
        self.send("account", account=account, member=member, kind=kind)
        return self

    def price(self, symbol, price=None, **fields):
        self.send("price", symbol=symbol, price=price, **fields)

    def hold(self, positions, account="A", ts=None):
        if account not in self.monitor.market.reference.accounts:
            self.open(account)
        lines = [{"symbol": symbol, "quantity": float(size)} for symbol, size in positions.items()]
        self.send("positions", ts, account=account, positions=lines)
        return self.margin(account)

    def trade(self, symbol, quantity, price, account="A", ts=None, **fields):
        """A millisecond on, unless told when, so that it falls after any snapshot."""
        fields.setdefault("trade_id", f"t{next(self._ids)}")
        ts = ts or self.now + timedelta(milliseconds=1)
        self.send(
            "trade", ts, account=account, symbol=symbol, quantity=quantity, price=price, **fields
        )
        return fields["trade_id"]

    def close(self, day):
        return self.send("day_close", at(day, "17:00"), date=f"2023-04-{day}")

    def margin(self, account="A"):
        return self.monitor.margin(account)

    def held(self, account="A"):
        lines = self.monitor.books[account].compute_holdings().lines
        return {symbol: line.net for symbol, line in lines.items() if line.net}
