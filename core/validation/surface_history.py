"""A history of fitted volatility surfaces: five factors a day, in the JIVR model's form."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ..arrays import Floats
from ..history import ChainDay, Dates, History
from ..scenarios.columns import TENOR_DAYS
from ..scenarios.history.daily_moves import count_until

FACTOR_COUNT = 5
LOWEST_VOLATILITY = 0.01  # far from the fitted quotes, the formula can fall below zero
_CHAIN_DAYS = np.array([TENOR_DAYS[tenor] for tenor in ("9d", "1m", "3m", "1y")])
_CHAIN_DEVIATIONS = np.linspace(-2.0, 2.0, 33)  # wide enough for the 25- and 75-delta pivots


def fitted_volatility(
    factors: Floats, years: Floats | float, strike_to_forward: Floats | float
) -> Floats:
    """The factors are the long-run level, the slopes in time and in moneyness, and two bends."""
    level, term, skew, smile, smirk = factors
    moneyness = -np.log(strike_to_forward) / np.sqrt(years)
    above, fading = np.minimum(moneyness, 0.0), np.log(years / 5)
    volatility = (
        level
        + term * np.exp(-np.sqrt(4 * years))
        + skew * (np.maximum(moneyness, 0.0) + np.tanh(above))
        + smile * (1 - np.exp(-(moneyness**2))) * fading
        + smirk * (1 - np.exp(27 * above**3)) * fading
    )
    return np.maximum(volatility, LOWEST_VOLATILITY)


@dataclass(frozen=True)
class SurfaceHistory:
    underlying: str
    dates: Dates  # oldest first
    factors: Floats  # (dates, FACTOR_COUNT)

    def on(self, day: date) -> Floats | None:
        known = count_until(self.dates, day)
        return self.factors[known - 1] if known and self.dates[known - 1].item() == day else None

    def as_chains(self, closes: History) -> list[ChainDay]:
        """What the calibration takes its pivots from: a chain for each day that has a close."""
        days, ours, theirs = np.intersect1d(self.dates, closes.dates, return_indices=True)
        return [
            self._chain(day, factors, float(spot))
            for day, factors, spot in zip(
                days.tolist(), self.factors[ours], closes.closes[theirs], strict=True
            )
        ]

    def _chain(self, day: date, factors: Floats, spot: float) -> ChainDay:
        """Volatilities and no prices, at exactly the pivots' tenors."""
        days = np.repeat(_CHAIN_DAYS, len(_CHAIN_DEVIATIONS))
        years = days / 365
        spread = fitted_volatility(factors, years, 1.0) * np.sqrt(years)
        ratios = np.exp(spread * np.tile(_CHAIN_DEVIATIONS, len(_CHAIN_DAYS)))
        absent = np.full(len(days), np.nan)
        return ChainDay(
            underlying=self.underlying,
            date=day,
            spot=spot,
            expiries=np.datetime64(day) + days,
            strikes=spot * ratios,
            is_call=spot * ratios >= spot,
            bids=absent,
            asks=absent,
            ivs=fitted_volatility(factors, years, ratios),
            deltas=absent,
            volumes=np.zeros(len(days)),
        )
