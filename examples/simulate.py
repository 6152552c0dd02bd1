"""Writes the market files in this folder: `python examples/simulate.py`. No number is real."""

import csv
import json
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from marginwatch.core.calendar import add_business_days

FOLDER = Path(__file__).parent
TODAY = date(2024, 3, 14)
DAYS, FUTURES_DAYS = 760, 300
CLOSES = {"SPX": 5000.0, "SPY": 500.0, "ACME": 80.0}
PAR_YIELDS = {"1 Mo": 5.0, "6 Mo": 4.9, "1 Yr": 4.7, "2 Yr": 4.4, "5 Yr": 4.1, "10 Yr": 4.1}
EXPIRIES = (date(2024, 4, 19), date(2024, 6, 21))
RATE, DIVIDEND_YIELD = 0.049, 0.014


def write(name: str, rows: Iterable[Iterable[Any]]) -> None:
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def write_history(random: np.random.Generator) -> None:
    """An asymmetric GARCH market with fat tails, a stock with a beta of 1.2, and a VIX."""
    days = [add_business_days(TODAY, back) for back in range(1 - DAYS, 1)]
    variance, market, variances = 1e-4, np.empty(DAYS), np.empty(DAYS)
    for day, shock in enumerate(random.standard_t(6, DAYS) / np.sqrt(1.5)):
        market[day] = np.sqrt(variance) * shock
        variance = 3e-6 + (0.02 + 0.14 * (shock < 0)) * market[day] ** 2 + 0.88 * variance
        variances[day] = variance
    returns = {
        "SPX": market,
        "SPY": market + random.normal(0, 2e-4, DAYS),
        "ACME": 1.2 * market + 0.012 * random.standard_t(5, DAYS),
    }
    paths = [CLOSES[name] * np.exp(r.cumsum() - r.sum()) for name, r in returns.items()]
    write("history.csv", [["Date", *CLOSES], *zip(days, *np.round(paths, 2), strict=True)])
    vix = 110 * np.sqrt(252 * variances) * np.exp(random.normal(0, 0.02, DAYS) - 2.5 * market)
    write("VIX.csv", [["Date", "Close"], *zip(days, vix.round(2), strict=True)])
    write_futures(days[-FUTURES_DAYS:], vix[-FUTURES_DAYS:])
    factors = random.normal(0, [0.04, 0.03, 0.02], (DAYS, 3)).cumsum(axis=0)
    tilt = np.linspace(-1, 1, len(PAR_YIELDS))
    curves = [*PAR_YIELDS.values()] + (factors - factors[-1]) @ [tilt**0, tilt, tilt**2]
    rows = [[f"{day:%m/%d/%Y}", *curve] for day, curve in zip(days, curves.round(2), strict=True)]
    write("treasury.csv", [["Date", *PAR_YIELDS], *rows[::-1]])


def write_futures(days: list[date], vix: np.ndarray) -> None:
    """The five nearest VIX futures, in the layout of Cboe's. Each expects the VIX to revert."""
    random = np.random.default_rng(8)  # its own, so that it changes no other file
    months = np.arange(np.datetime64(days[0], "M"), np.datetime64(TODAY, "M") + 6)
    expiries = np.busday_offset(months, 2, roll="forward", weekmask="Wed").tolist()
    rows: list[list[Any]] = [["Trade Date", "Futures", "Settle"]]
    for day, level in zip(days, vix, strict=True):
        for expiry in [expiry for expiry in expiries if expiry >= day][:5]:
            share = (1 + (expiry - day).days / 20) ** -0.6
            price = level**share * 20 ** (1 - share) * np.exp(random.normal(0, 0.003))
            rows.append([day, expiry, f"{price:.2f}"])
    write("VX.csv", rows)


def quote(root: str, spot: float, expiry: date, sign: int, strike: float) -> list[Any]:
    """A symbol, and a bid and an ask around Black-Scholes on a skew."""
    years = (expiry - TODAY).days / 365
    forward = spot * np.exp((RATE - DIVIDEND_YIELD) * years)
    moneyness = np.log(strike / forward) / np.sqrt(years)
    deviation = (0.15 - 0.17 * moneyness + 0.2 * moneyness**2) * np.sqrt(years)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    value = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    value *= np.exp(-RATE * years)
    half_spread = spot * 4e-5 + value * 0.004
    symbol = f"{root}{expiry:%y%m%d}{'C' if sign > 0 else 'P'}{round(strike * 1000):08d}"
    return [symbol, f"{max(value - half_spread, 0):.2f}", f"{value + half_spread:.2f}"]


def write_chain() -> None:
    """In the layout of Cboe's quote table, with only the columns that count."""
    spot = CLOSES["SPX"]
    rows: list[list[Any]] = [
        ["Simulated S&P 500 index", f"Last: {spot:.2f}"],
        [f"Date: {TODAY:%B %d, %Y} at 4:00 PM EDT"],
        ["Expiration Date", "Calls", "Bid", "Ask", "Strike", "Puts", "Bid", "Ask"],
    ]
    for expiry in EXPIRIES:
        for strike in range(4400, 5401, 100):
            call, put = (quote("SPXW", spot, expiry, sign, strike) for sign in (1, -1))
            rows.append([f"{expiry:%a %b %d %Y}", *call, strike, *put])
    write("chain.csv", rows)


def write_next_day(random: np.random.Generator) -> None:
    """Half-hour bars of a day on which the index loses 3%, and the same day as events."""
    tomorrow = TODAY + timedelta(days=1)
    times = [f"{tomorrow} {minute // 60:02}:{minute % 60:02}" for minute in range(570, 961, 30)]
    steps = random.normal(0, 0.002, len(times))
    path = (CLOSES["SPX"] * np.exp((steps - steps.mean() - 0.03 / len(times)).cumsum())).round(2)
    write("SPX_bars.csv", [["Time", "Close"], *zip(times, path, strict=True)])

    ts = f"{TODAY}T16:00:00-04:00"
    put, bid, ask = quote("SPXW", CLOSES["SPX"], EXPIRIES[0], -1, 4800)
    sale = {"trade_id": "t1", "account": "alder-firm", "symbol": put, "quantity": -400}
    events = [
        ("fund", ts, {"base_amount": 33e6, "prudential_margin": 12e6}),
        ("member", ts, {"member": "alder", "net_capital": 5e7}),
        ("account", ts, {"account": "alder-firm", "member": "alder", "kind": "firm"}),
        ("rates", ts, {"zero_rates": {"3m": RATE}}),
        ("price", ts, {"symbol": "SPX", "price": CLOSES["SPX"], "dividend_yield": DIVIDEND_YIELD}),
        ("price", ts, {"symbol": put, "bid": float(bid), "ask": float(ask)}),
        ("collateral", ts, {"account": "alder-firm", "cash": 5e6}),
        ("trade", f"{tomorrow}T09:30:00-04:00", sale | {"price": float(bid)}),
    ]
    for time, price in zip(times[1::3], path[1::3], strict=True):
        events.append(
            ("price", f"{time.replace(' ', 'T')}:00-04:00", {"symbol": "SPX", "price": price})
        )
    lines = (json.dumps({"type": kind, "ts": ts} | fields) for kind, ts, fields in events)
    (FOLDER / "events.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    generator = np.random.default_rng(7)
    write_history(generator)
    write_chain()
    write_next_day(generator)
