"""Implied volatility at each pivot, day by day, from a history of option chains."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Floats
from ...calendar import is_business_day
from ...history import ChainDay, Dates
from ..columns import LONG_PIVOTS, PIVOTS, SHORT_PIVOTS, TENOR_DAYS
from .daily_moves import DailyMoves, count_until

_EVERY_PIVOT = PIVOTS + LONG_PIVOTS + SHORT_PIVOTS
_DELTAS = np.array([10, 25, 50, 75, 90])
_SHORTEST_EXPIRY = 7  # days; nearer quotes say more about the hour than about the month
_TENOR_REACH = 1.5  # an expiry is used for tenors within this factor of its own
_DELTA_REACH = 0.25  # and a strike for deltas this near, in d1
_PARITY_STRIKES = 20
_LEAST_COVERAGE = 0.9  # a long or short pivot is kept if it was quoted on this share of days


@dataclass(frozen=True)
class PivotHistory:
    dates: Dates
    spots: Floats
    volatilities: Floats  # (dates, PIVOTS + LONG_PIVOTS + SHORT_PIVOTS); no NaN in PIVOTS

    def until(self, day: date) -> "PivotHistory":
        end = count_until(self.dates, day)
        return PivotHistory(self.dates[:end], self.spots[:end], self.volatilities[:end])

    def spot_moves(self) -> DailyMoves:
        """The underlying's returns between the very moments at which the chains were taken."""
        return self._daily_moves(self.spots)

    def pivot_moves(self, days: int) -> dict[str, DailyMoves]:
        """The last `days` log changes of the nine pivots, and of others that are well quoted."""
        moves = {}
        for pivot, levels in zip(_EVERY_PIVOT, self.volatilities.T, strict=True):
            daily = self._daily_moves(levels).last(days)
            quoted = np.isfinite(daily.values)
            if quoted.sum() >= _LEAST_COVERAGE * len(daily):
                moves[pivot] = DailyMoves(daily.dates[quoted], daily.values[quoted])
        return moves

    def moves_since(self, pivot: str, day: date) -> DailyMoves | None:
        """One pivot's log changes after `day`. None if that day's chain is not here."""
        if pivot not in _EVERY_PIVOT or np.datetime64(day, "D") not in self.dates:
            return None
        daily = self._daily_moves(self.volatilities[:, _EVERY_PIVOT.index(pivot)]).after(day)
        quoted = np.isfinite(daily.values)
        return DailyMoves(daily.dates[quoted], daily.values[quoted])

    def _daily_moves(self, levels: Floats) -> DailyMoves:
        """A change across a gap of n business days is divided by √n."""
        gaps = np.maximum(np.busday_count(self.dates[:-1], self.dates[1:]), 1)
        return DailyMoves(self.dates[1:], np.diff(np.log(levels)) / np.sqrt(gaps))


def pivot_history(chains: Sequence[ChainDay]) -> PivotHistory:
    """Leaves out holidays, whose quotes are stale, and days that lack one of the nine pivots."""
    days = {}
    for chain in chains:
        if is_business_day(chain.date):
            volatilities = pivot_volatilities(chain)
            if np.isfinite(volatilities[: len(PIVOTS)]).all():
                days[chain.date] = (chain.spot, volatilities)
    dates = sorted(days)
    return PivotHistory(
        np.array(dates, dtype="datetime64[D]"),
        np.array([days[day][0] for day in dates]),
        np.array([days[day][1] for day in dates]).reshape(-1, len(_EVERY_PIVOT)),
    )


def pivot_volatilities(chain: ChainDay) -> Floats:
    """In the order of PIVOTS + LONG_PIVOTS + SHORT_PIVOTS; NaN where the chain does not reach.

    Volatility is interpolated in d1 within an expiry, and total variance in time between them.
    """
    days_left = (chain.expiries - np.datetime64(chain.date, "D")).astype(np.int64)
    expiries = np.unique(days_left[days_left >= _SHORTEST_EXPIRY])
    smiles = np.array([_smile(chain, days_left == days, days / 365) for days in expiries])
    by_delta = dict(zip(_DELTAS, smiles.reshape(-1, len(_DELTAS)).T, strict=True))
    pivots = (pivot.split(":") for pivot in _EVERY_PIVOT)
    return np.array(
        [
            _at_tenor(TENOR_DAYS[tenor], expiries.astype(float), by_delta[int(delta)])
            for tenor, delta in pivots
        ]
    )


def _at_tenor(tenor: float, days: Floats, volatilities: Floats) -> float:
    quoted = np.isfinite(volatilities)
    days, volatilities = days[quoted], volatilities[quoted]
    if not days.size or not days[0] / _TENOR_REACH <= tenor <= days[-1] * _TENOR_REACH:
        return np.nan
    tenor = float(np.clip(tenor, days[0], days[-1]))
    return float(np.sqrt(np.interp(tenor, days, volatilities**2 * days) / tenor))


def _smile(chain: ChainDay, series: np.ndarray, years: float) -> Floats:
    """One expiry's volatility at each call delta, from its out-of-the-money series."""
    strikes, is_call = chain.strikes[series], chain.is_call[series]
    bids, asks = chain.bids[series], chain.asks[series]
    mids = np.where((bids > 0) & (asks >= bids), (bids + asks) / 2, np.nan)
    parity = _parity(strikes, is_call, mids, chain.spot)
    if parity is None:
        forward, volatilities = chain.spot, chain.ivs[series]
    else:
        forward, discount = parity
        volatilities = _total_volatility(mids / discount, forward, strikes) / np.sqrt(years)
    usable = (is_call == (strikes >= forward)) & (volatilities > 0.005)
    if usable.sum() < 2:
        return np.full(len(_DELTAS), np.nan)
    volatilities = volatilities[usable]
    total = volatilities * np.sqrt(years)
    d1 = np.log(forward / strikes[usable]) / total + total / 2
    order, wanted = np.argsort(d1), ndtri(_DELTAS / 100)
    reached = (d1.min() - _DELTA_REACH <= wanted) & (wanted <= d1.max() + _DELTA_REACH)
    return np.where(reached, np.interp(wanted, d1[order], volatilities[order]), np.nan)


def _parity(
    strikes: Floats, is_call: np.ndarray, mids: Floats, spot: float
) -> tuple[float, float] | None:
    """The forward and discount factor: call − put = discount × (forward − strike) near the spot."""
    calls, puts = is_call & np.isfinite(mids), ~is_call & np.isfinite(mids)
    both, at_call, at_put = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    if len(both) < 2:
        return None
    near = np.argsort(np.abs(both - spot))[:_PARITY_STRIKES]
    both, gaps = both[near], (mids[calls][at_call] - mids[puts][at_put])[near]
    discount = float(np.clip(-np.polyfit(both, gaps, 1)[0], 0.5, 1.05))
    forward = float(np.median(both + gaps / discount))
    return (forward, discount) if forward > 0 else None


def _total_volatility(prices: Floats, forward: float, strikes: Floats) -> Floats:
    """σ√T from undiscounted out-of-the-money prices, by bisection on Black's formula."""
    side = np.where(strikes >= forward, 1.0, -1.0)
    moneyness = np.log(forward / strikes)
    total, step = np.full_like(prices, 4.0), 2.0
    for _ in range(28):
        d1 = moneyness / total + total / 2
        value = side * (forward * ndtr(side * d1) - strikes * ndtr(side * (d1 - total)))
        total += np.where(value < prices, step, -step)
        step /= 2
    return np.where(total < 7.9, np.where(prices > 0, total, np.nan), np.nan)
