"""Past prices of options: quoted in daily chains, or worked out from fitted surfaces."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from ...arrays import Floats
from ...calendar import add_business_days, is_business_day
from ...history import ChainDay, History
from ...pricing.curve import Curve
from ...pricing.formulas import BLACK, european
from ...products.known_symbols import INDICES
from ..surface_history import SurfaceHistory, fitted_volatility

BidAsk = tuple[float, float]
_TENOR_REACH = 1.85  # a listed expiry stands for the tenors within this factor of its own
_PARITY_STRIKES = 5
_STRIKE_STEP = 0.001  # between a fitted surface's strikes, as a fraction of the forward
_SPREADS = (1e-6, 8.0)  # the range in which σ√T is sought


class ExpiryPrices(ABC):
    """One expiry's series on one day."""

    forward: float
    strikes: Floats  # ascending: those at which both the call and the put can be traded

    def __init__(self, day: date, expiry: date, curve: Curve) -> None:
        self.expiry, self.years = expiry, (expiry - day).days / 365
        self.discount = math.exp(-self.years * float(curve.zero(np.array(self.years))))

    @abstractmethod
    def quote(self, strike: float, is_call: bool) -> BidAsk | None: ...

    @abstractmethod
    def spread(self, strike: float) -> float:
        """σ√T."""

    def delta_and_vega(self, strike: float, is_call: bool) -> tuple[float, float]:
        """Black's, to the forward and to the volatility."""
        sign = 1.0 if is_call else -1.0
        _, delta, _, by_spread = european(BLACK, sign, self.forward, strike, self.spread(strike))
        return self.discount * delta, self.discount * by_spread * math.sqrt(self.years)

    def strike_at(self, call_delta: float) -> tuple[float, float]:
        """The strike whose call has the nearest delta, and that delta."""

        def delta(strike: float) -> float:
            return self.delta_and_vega(strike, True)[0] / self.discount

        strikes: list[float] = self.strikes.tolist()
        at = bisect_left(strikes, -call_delta, key=lambda strike: -delta(strike))
        around = [(strike, delta(strike)) for strike in strikes[max(at - 1, 0) : at + 1]]
        return min(around, key=lambda pair: abs(pair[1] - call_delta))

    def strikes_near(self, price: float, count: int) -> list[float]:
        return self.strikes[np.argsort(np.abs(self.strikes - price))[:count]].tolist()

    def parity_strikes(self) -> list[float]:
        """Those from whose calls and puts the monitor finds the forward."""
        return self.strikes_near(self.forward, _PARITY_STRIKES)


class OptionPrices(ABC):
    """One underlying's, day by day."""

    kind: str

    def __init__(self, closes: History) -> None:
        self.underlying = closes.symbol
        self._closes: dict[date, float] = dict(
            zip(closes.dates.tolist(), closes.closes.tolist(), strict=True)
        )

    @abstractmethod
    def spot(self, day: date) -> float | None:
        """The underlying's price when the options were priced; None on a day without prices."""

    @abstractmethod
    def expiry_near(self, day: date, days: int, earliest: date, latest: date) -> date | None:
        """The expiry within those bounds that best stands for a tenor; 0 asks for the first."""

    @abstractmethod
    def of_expiry(self, day: date, expiry: date, curve: Curve) -> ExpiryPrices: ...

    @abstractmethod
    def notes(self) -> list[str]: ...

    def settlement(self, day: date) -> float | None:
        return self._closes.get(day)


class _QuotedExpiry(ExpiryPrices):
    def __init__(self, chain: ChainDay, expiry: date, curve: Curve) -> None:
        super().__init__(chain.date, expiry, curve)
        rows = _rows_of(chain, expiry)
        columns = (chain.strikes, chain.is_call, chain.bids, chain.asks)
        self._quotes: dict[tuple[float, bool], BidAsk] = {
            (strike, is_call): (bid, ask)
            for strike, is_call, bid, ask in zip(*(c[rows].tolist() for c in columns), strict=True)
            if 0 <= bid <= ask and ask > 0
        }
        bid_for = {series for series, (bid, _) in self._quotes.items() if bid > 0}
        self.strikes = np.array(sorted(k for k, call in bid_for if call and (k, False) in bid_for))
        forwards = [
            strike + (self._mid(strike, True) - self._mid(strike, False)) / self.discount
            for strike in self.strikes_near(chain.spot, _PARITY_STRIKES)
        ]
        self.forward = float(np.median(forwards)) if forwards else chain.spot

    def quote(self, strike: float, is_call: bool) -> BidAsk | None:
        return self._quotes.get((strike, is_call))

    def spread(self, strike: float) -> float:
        """From the series that is out of the money."""
        is_call = strike >= self.forward
        sign, price = 1.0 if is_call else -1.0, self._mid(strike, is_call) / self.discount

        def excess(spread: float) -> float:
            return european(BLACK, sign, self.forward, strike, spread)[0] - price

        lowest, highest = _SPREADS
        if excess(highest) <= 0:
            return highest
        return lowest if excess(lowest) >= 0 else float(brentq(excess, lowest, highest))  # pyright: ignore[reportArgumentType]

    def _mid(self, strike: float, is_call: bool) -> float:
        return sum(self._quotes[strike, is_call]) / 2


def _rows_of(chain: ChainDay, expiry: date) -> NDArray[np.intp]:
    """No rows where two classes, such as SPX and SPXW, share the expiry: a chain has no roots."""
    rows = np.flatnonzero(chain.expiries == np.datetime64(expiry))
    series = np.where(chain.is_call[rows], chain.strikes[rows], -chain.strikes[rows])
    return rows if len(np.unique(series)) == len(rows) else rows[:0]


class ChainPrices(OptionPrices):
    kind = "chains"

    def __init__(self, chains: Sequence[ChainDay], closes: History) -> None:
        super().__init__(closes)
        ordered = sorted({one.date: one for one in chains}.values(), key=lambda one: one.date)
        stale = {one.date for one in ordered if not is_business_day(one.date)}
        stale |= {after.date for before, after in pairwise(ordered) if _is_repeat(before, after)}
        self._stale = sorted(stale)
        self._chains = {one.date: one for one in ordered if one.date not in stale}
        self._expiries: dict[date, list[date]] = {}

    def spot(self, day: date) -> float | None:
        return self._chains[day].spot if day in self._chains else None

    def settlement(self, day: date) -> float | None:
        """A stock's closes may be adjusted, and then they do not match its strikes."""
        return super().settlement(day) if self.underlying in INDICES else self.spot(day)

    def expiry_near(self, day: date, days: int, earliest: date, latest: date) -> date | None:
        if day not in self._expiries:
            chain = self._chains[day]
            listed: list[date] = np.unique(chain.expiries).tolist()
            self._expiries[day] = [one for one in listed if _rows_of(chain, one).size]
        allowed = [one for one in self._expiries[day] if earliest <= one <= latest]
        if not days:
            return next(iter(allowed), None)
        misses = {one: abs(math.log((one - day).days / days)) for one in allowed}
        near = [one for one in allowed if misses[one] <= math.log(_TENOR_REACH)]
        return min(near, key=misses.__getitem__, default=None)

    def of_expiry(self, day: date, expiry: date, curve: Curve) -> ExpiryPrices:
        return _QuotedExpiry(self._chains[day], expiry, curve)

    def notes(self) -> list[str]:
        notes = ["losses run from the monitor's marks to the same series' mids two closes later"]
        gaps = [
            abs(chain.spot / self._closes[day] - 1)
            for day, chain in self._chains.items()
            if day in self._closes
        ]
        if max(gaps, default=0) > 0.001:
            notes.append(
                f"a chain's spot is up to {max(gaps):.1%} from the close. Its own spot is used, "
                "so if it was taken during the day, a loss spans more or less than two days"
            )
        if self._stale:
            days = ", ".join(map(str, self._stale))
            notes.append(f"left out the chains of holidays, and those that repeat the last: {days}")
        return notes


def _is_repeat(before: ChainDay, after: ChainDay) -> bool:
    return before.spot == after.spot and np.array_equal(before.bids, after.bids, equal_nan=True)


class _FittedExpiry(ExpiryPrices):
    def __init__(self, factors: Floats, spot: float, day: date, expiry: date, curve: Curve) -> None:
        super().__init__(day, expiry, curve)
        self._factors, self.forward = factors, spot / self.discount
        reach = max(4 * self.spread(self.forward), 0.03)
        steps = np.arange(-reach, reach, _STRIKE_STEP)
        self.strikes = np.unique(np.round(self.forward * np.exp(steps), 2))

    def quote(self, strike: float, is_call: bool) -> BidAsk:
        sign = 1.0 if is_call else -1.0
        price = self.discount * european(BLACK, sign, self.forward, strike, self.spread(strike))[0]
        return price, price

    def spread(self, strike: float) -> float:
        volatility = fitted_volatility(self._factors, self.years, strike / self.forward)
        return float(volatility) * math.sqrt(self.years)

    def parity_strikes(self) -> list[float]:
        return self.strikes_near(self.forward, 1)  # there is no noise to average out


class SurfacePrices(OptionPrices):
    kind = "fitted surface"

    def __init__(self, surfaces: SurfaceHistory, closes: History) -> None:
        super().__init__(closes)
        self._surfaces = surfaces

    def spot(self, day: date) -> float | None:
        return None if self._surfaces.on(day) is None else self._closes.get(day)

    def expiry_near(self, day: date, days: int, earliest: date, latest: date) -> date | None:
        """Every business day has an expiry."""
        return max(add_business_days(day + timedelta(days=days - 1), 1), earliest)

    def of_expiry(self, day: date, expiry: date, curve: Curve) -> ExpiryPrices:
        factors = self._surfaces.on(day)
        assert factors is not None, "only days with a spot are priced"
        return _FittedExpiry(factors, self._closes[day], day, expiry, curve)

    def notes(self) -> list[str]:
        return [
            "prices are fitted, not quoted. They lack a single strike's noise, and are least "
            "reliable in the last days before expiry"
        ]
