"""Market history as arrays: what calibration and backtests start from."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats

Dates = NDArray[np.datetime64]  # in days


@dataclass(frozen=True)
class History:
    """One symbol's daily closes, oldest first, with no gap marked and no date twice."""

    symbol: str
    dates: Dates
    closes: Floats  # adjusted where the source has that; a future's may be zero or negative
    warnings: tuple[str, ...] = ()
    dollar_volumes: Floats | None = None  # each day's traded close × volume; NaN if absent


@dataclass(frozen=True)
class FuturesHistory:
    """One futures root's daily settlement prices, contract by contract."""

    root: str
    dates: Dates  # oldest first
    expiries: Dates  # each contract's last day, ascending
    prices: Floats  # (dates, expiries); NaN where a contract has none
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class CurveHistory:
    """Daily Treasury par curves, oldest first."""

    dates: Dates
    tenors: Floats  # years, ascending
    par_yields: Floats  # (dates, tenors): fractions, compounded twice a year; NaN for a gap


@dataclass(frozen=True)
class ChainDay:
    """One underlying's option quotes on one day. Each array has an entry for every series."""

    underlying: str
    date: dt.date
    spot: float
    expiries: Dates
    strikes: Floats
    is_call: NDArray[np.bool_]
    bids: Floats  # NaN if absent, as are the asks
    asks: Floats
    ivs: Floats  # the vendor's; NaN if absent
    deltas: Floats  # the vendor's, negative for puts; NaN if absent
    volumes: Floats  # 0 if absent
