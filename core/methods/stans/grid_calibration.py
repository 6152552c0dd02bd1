"""Liquidation grids from the bid-ask spreads of stressed option chains."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ....schemas.config.liquidation import BUCKETS, LiquidationSettings
from ....schemas.errors import Unusable
from ....schemas.prices import Price
from ....schemas.symbols import OptionSymbol
from ...arrays import Floats
from ...calendar import NEW_YORK, add_business_days, is_business_day, session_moment
from ...history import ChainDay
from ...market.market import MarketData
from ...pricing.formulas import BLACK, european

_DAYS_FOR_CORRELATIONS = 15


class Grids(NamedTuple):
    vega_grid: Floats  # half the volatility spread, by tenor and delta; NaN where nothing is quoted
    vega_notional: float  # dollar vega traded in a day
    correlations: tuple[float, float] | None  # one step in tenor and in delta; None if days are few


def calibrate_grids(
    days: Sequence[ChainDay], settings: LiquidationSettings, progress: Callable[[int, int], None]
) -> Grids:
    """A bucket's figure is its quotes' half spreads over their vegas: a vega-weighted mean."""
    measured = []
    for day in sorted(days, key=lambda day: day.date):
        measured.append(_measure(day, settings))
        progress(len(measured), len(days))
    sums = np.array([buckets for buckets, _ in measured])
    half_spreads, vegas, _ = sums.sum(axis=0)
    if not vegas.any():
        raise Unusable(f"the chains of {days[0].underlying} have no two-sided quote to measure")
    with np.errstate(invalid="ignore"):
        grid, volatilities = half_spreads / vegas, sums[:, 2] / sums[:, 1]
    notional = float(np.mean([traded for _, traded in measured]))
    correlations = None
    if len(days) >= _DAYS_FOR_CORRELATIONS:
        moves = np.diff(np.log(volatilities), axis=0)
        by_tenor = _mean_correlation(moves[:, 1:], moves[:, :-1])
        by_delta = _mean_correlation(moves[:, :, 1:], moves[:, :, :-1])
        correlations = None if math.isnan(by_tenor + by_delta) else (by_tenor, by_delta)
    return Grids(grid, notional, correlations)


def _measure(day: ChainDay, settings: LiquidationSettings) -> tuple[Floats, float]:
    """By bucket, the sums of half spread, vega and vega × volatility; and the vega traded."""
    date = day.date if is_business_day(day.date) else add_business_days(day.date, -1)
    moment = session_moment(date, "pm")
    ts, market, quoted = datetime.fromtimestamp(moment, NEW_YORK), MarketData(), {}
    market.apply(Price(ts=ts, symbol=day.underlying, price=day.spot))
    for row in np.flatnonzero((day.bids > 0) & (day.asks >= day.bids)):
        expiry, bid, ask = day.expiries[row].item(), float(day.bids[row]), float(day.asks[row])
        symbol = str(OptionSymbol(day.underlying, expiry, day.is_call[row], day.strikes[row]))
        market.apply(Price(ts=ts, symbol=symbol, bid=bid, ask=ask))
        quoted[symbol] = ((ask - bid) / 2, quoted.get(symbol, (0, 0))[1] + day.volumes[row])
    surface = market.open_surface(day.underlying)
    surface.solve()

    expires, parities = np.array([(e.expires, e.parity) for e in surface.expiries]).reshape(-1, 2).T
    terms = surface.carry.terms(moment, expires, False, parities)
    forwards = day.spot * terms["basis"] * np.exp(terms["carry"] * terms["years"])

    sums, traded = np.zeros((3, BUCKETS, BUCKETS)), 0.0
    for row in np.flatnonzero(~surface.borrowed(slice(len(surface.listed)))):
        series, record = surface.listed[row], surface.series[row]
        volatility, years = record["volatility"], terms["years"][record["expiry"]]
        forward = forwards[record["expiry"]]
        spread = volatility * math.sqrt(years)
        _, delta, _, widening = european(BLACK, 1.0, forward, series.strike, spread)
        vega, (half_spread, volume) = widening * math.sqrt(years), quoted[series.symbol]
        traded += volume * series.units * vega / 100
        # In the money, most of the spread pays for the delta, which is charged by itself.
        if series.sign * (forward - series.strike) <= 0:
            tenor = bisect_right(settings.tenor_edges, years * 365)
            column = bisect_right(settings.delta_edges, delta)
            sums[:, tenor, column] += half_spread, vega, vega * volatility
    return sums, traded


def _mean_correlation(first: Floats, second: Floats) -> float:
    """Over the pairs of neighbouring buckets that are quoted every day."""
    pairs = zip(first.reshape(len(first), -1).T, second.reshape(len(first), -1).T, strict=True)
    found = [
        np.corrcoef(a, b)[0, 1] for a, b in pairs if np.isfinite(a + b).all() and a.std() * b.std()
    ]
    return max(float(np.mean(found)), 0.0) if found else math.nan
