"""Simulated history with known properties, for the tests of calibration and backtests."""

from datetime import date
from functools import cache

import numpy as np
from scipy.special import ndtr

from marginwatch.core.calendar import add_business_days
from marginwatch.core.history import ChainDay, CurveHistory, History
from marginwatch.schemas.config.scenarios import GarchSettings, ScenarioSettings

NO_ESTIMATION = GarchSettings(least_days=5000)  # where the fit is not what is tested


def quick_settings(**changes):
    return ScenarioSettings(**{"count": 2000, "garch": NO_ESTIMATION} | changes)


@cache
def business_days(count, last=date(2019, 12, 13)):
    days = [last]
    while len(days) < count:
        days.append(add_business_days(days[-1], -1))
    return np.array(days[::-1], dtype="datetime64[D]")


def history(symbol, returns, last=date(2019, 12, 13), first_close=100.0):
    closes = first_close * np.exp(np.concatenate([[0], np.cumsum(returns)]))
    return History(symbol, business_days(len(closes), last), closes)


def shocks(seed, count=600):
    return np.random.default_rng(seed).standard_normal(count)


def correlated(base, correlation, seed):
    return correlation * base + np.sqrt(1 - correlation**2) * shocks(seed, len(base))


def garch_returns(seed, count, omega, alpha, gamma, beta, degrees):
    draws = np.random.default_rng(seed).standard_t(degrees, count) * np.sqrt(1 - 2 / degrees)
    variance, returns = omega / (1 - alpha - gamma / 2 - beta), []
    for draw in draws:
        returns.append(np.sqrt(variance) * draw)
        variance = omega + (alpha + gamma * (draw < 0)) * returns[-1] ** 2 + beta * variance
    return np.array(returns)


def flat_curves(levels, last=date(2019, 12, 13)):
    tenors = np.array([0.25, 0.5, 1, 2, 5, 10, 30])
    return CurveHistory(business_days(len(levels), last), tenors, np.outer(levels, np.ones(7)))


def chain(day, spot, volatility, expiries=(20, 45, 80, 120, 300, 420), rate=0.03):
    """Black-Scholes quotes, where `volatility(years, d1)` is the surface."""
    rows = []
    for days in expiries:
        years = days / 365
        forward, discount = spot * np.exp(rate * years), np.exp(-rate * years)
        for d1 in np.linspace(-1.6, 1.6, 17):
            total = volatility(years, d1) * np.sqrt(years)
            strike = forward * np.exp(total**2 / 2 - d1 * total)
            call = discount * (forward * ndtr(d1) - strike * ndtr(d1 - total))
            put = call - discount * (forward - strike)
            rows += [(days, strike, True, call), (days, strike, False, put)]
    days, strikes, is_call, prices = map(np.array, zip(*rows, strict=True))
    absent = np.full(len(rows), np.nan)
    return ChainDay(
        underlying="SPX",
        date=day,
        spot=spot,
        expiries=np.datetime64(day) + days,
        strikes=strikes,
        is_call=is_call,
        bids=prices * 0.99,
        asks=prices * 1.01,
        ivs=absent,
        deltas=absent,
        volumes=np.zeros(len(rows)),
    )


def write_history(folder, one):
    path = folder / f"{one.symbol}.csv"
    rows = (f"{day},{close:.6f}" for day, close in zip(one.dates, one.closes, strict=True))
    path.write_text("\n".join(["Date,Close", *rows, ""]))
    return path
