"""One underlying's implied volatilities: solved from quotes, or borrowed from neighbours.

They are a function of the latest quotes, rates and dividends alone, never of the order in which
those arrived. A quote is solved again only when one of those inputs changes.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....schemas.prices import Price
from ...arrays import Floats
from ...pricing.formulas import BACHELIER, BINARY
from ...pricing.lattice import escrow
from ...pricing.options import european_value, implied_volatilities
from ...pricing.terms import SERIES, Records, attach_boundaries
from ...products.option import Series
from .carry import Carry

_PARITY_STRIKES = 5  # nearest the money
_PARITY_SECONDS = 60  # a call and a put quoted further apart than this are no pair
_PARITY_DRIFT = 2e-4  # nor if the underlying moved by more than this between them

_QUOTE = np.dtype(
    [
        ("time", "f8"),  # NaN where there is no quote
        ("spot", "f8"),
        ("price", "f8"),  # for one unit; NaN if crossed or without a bid
        ("stated", "f8"),  # the quote's own `iv`
        ("solved", "f8"),
    ]
)


@dataclass(slots=True)
class Quote:
    event: Price
    time: float
    spot: float  # the underlying's price at that time; NaN until it has one


class Smile(NamedTuple):
    """One expiry's volatility by strike, and the market that it was last quoted in."""

    strikes: Floats
    volatilities: Floats
    expires: float
    time: float
    spot: float

    def at(self, strikes: Floats, expires: float) -> Floats:
        """For another expiry, a strike counts as the same number of deviations from the spot."""
        if expires != self.expires and min(expires, self.expires) > self.time and self.spot > 0:
            stretch = math.sqrt((self.expires - self.time) / (expires - self.time))
            strikes = self.spot * np.exp(np.minimum(stretch * np.log(strikes / self.spot), 50))
        return np.interp(strikes, self.strikes, self.volatilities)


@dataclass(slots=True)
class Expiry:
    """The series that share a forward: one moment, one style, one model."""

    expires: float
    american: bool
    model: int
    rows: list[int] = field(default_factory=list)
    parity: float = math.nan
    smile: Smile | None = None


class Surface:
    """Rows are only ever added, so a series keeps its row."""

    def __init__(self, carry: Carry) -> None:
        self.carry = carry
        self.listed: list[Series] = []
        self.expiries: list[Expiry] = []
        self._series = np.zeros(16, SERIES)
        self._quotes = np.zeros(16, _QUOTE)
        self._rows: dict[str, int] = {}
        self._expiry_rows: dict[tuple[float, bool, int], int] = {}
        self._requoted: set[int] = set()
        self._filled = 0  # rows from here on have no volatility yet

    @property
    def series(self) -> Records:
        return self._series[: len(self.listed)]

    def borrowed(self, rows: Records) -> Records:
        """For each row, whether its volatility comes from its neighbours."""
        return np.isnan(self._quotes["solved"][rows])

    def add(self, series: Series) -> int:
        """Lists a series unless it is listed already, and returns its row."""
        row = self._rows.get(series.symbol)
        if row is not None:
            return row
        row = self._rows[series.symbol] = len(self.listed)
        if row == len(self._series):
            self._series = np.resize(self._series, 2 * row)
            self._quotes = np.resize(self._quotes, 2 * row)
        key = (series.expires, series.american, series.model)
        expiry = self._expiry_rows.setdefault(key, len(self.expiries))
        if expiry == len(self.expiries):
            self.expiries.append(Expiry(*key))
        self.expiries[expiry].rows.append(row)
        self.listed.append(series)
        self._series[row] = (
            series.sign, series.strike, series.units, np.nan, series.model, expiry, series.physical,
        )  # fmt: skip
        self._quotes[row] = np.nan
        return row

    def quote(self, series: Series, quote: Quote) -> None:
        event, row = quote.event, self.add(series)
        price = event.mid
        if price is None or (event.price is None and not 0 < (event.bid or 0) <= (event.ask or 0)):
            price = math.nan
        price *= series.multiplier / series.units
        self._quotes[row] = (quote.time, quote.spot, price, event.iv or math.nan, math.nan)
        self._requoted.add(row)

    def set_carry(self, carry: Carry) -> None:
        self.carry = carry
        self._requoted.update(range(len(self.listed)))

    def solve(self) -> None:
        """Brings every row's volatility up to date."""
        if self._requoted:
            requoted = np.fromiter(self._requoted, np.int64)
            owners = self._series["expiry"][requoted]
            for expiry in np.unique(owners).tolist():
                self._solve_expiry(self.expiries[expiry], requoted[owners == expiry])
            self._requoted.clear()
            self._filled = 0
        if self._filled < len(self.listed):
            self._borrow(np.arange(self._filled, len(self.listed)))
            self._filled = len(self.listed)

    def _solve_expiry(self, expiry: Expiry, requoted: Records) -> None:
        rows = np.array(expiry.rows)
        rows = rows[~np.isnan(self._quotes["time"][rows])]
        parity = self._parity(expiry, rows)
        if parity != expiry.parity and not (math.isnan(parity) and math.isnan(expiry.parity)):
            expiry.parity, requoted = parity, rows
        requoted = requoted[~np.isnan(self._quotes["time"][requoted])]
        solved = self._implied(expiry, requoted, parity)[0]
        self._quotes["solved"][requoted] = np.where(
            np.isnan(solved), self._quotes["stated"][requoted], solved
        )
        expiry.smile = self._smile(expiry, rows)

    def _implied(self, expiry: Expiry, rows: Records, parity: float) -> tuple[Floats, Records]:
        quotes = self._quotes[rows]
        expiries = np.full(len(rows), expiry.expires)
        terms = self.carry.terms(quotes["time"], expiries, expiry.american, parity)
        spots, prices = quotes["spot"].copy(), quotes["price"].copy()
        solved = implied_volatilities(
            self._series[rows], terms, spots, prices, attach_boundaries(terms), self.carry.dividends
        )
        return solved, terms

    def _pairs(self, rows: Records) -> tuple[Records, Records]:
        """The rows of calls, and of their puts, that were quoted together nearest the money."""
        quotes, series = self._quotes, self._series
        rows = rows[(quotes["price"][rows] > 0) & (quotes["spot"][rows] > 0)]
        rows = rows[np.lexsort((quotes["price"][rows], quotes["time"][rows]))[::-1]]
        calls, puts = rows[series["sign"][rows] > 0], rows[series["sign"][rows] < 0]
        _, in_calls, in_puts = np.intersect1d(
            series["strike"][calls], series["strike"][puts], return_indices=True
        )
        calls, puts = calls[in_calls], puts[in_puts]
        call, put = quotes[calls], quotes[puts]
        together = (np.abs(call["time"] - put["time"]) <= _PARITY_SECONDS) & (
            np.abs(call["spot"] / put["spot"] - 1) <= _PARITY_DRIFT
        )
        gaps = np.abs(call["price"] - put["price"])[together]
        nearest = np.argsort(gaps, kind="stable")[:_PARITY_STRIKES]
        return calls[together][nearest], puts[together][nearest]

    def _parity(self, expiry: Expiry, rows: Records) -> float:
        """The median over the pairs of what F = K + (call − put)·e^(rT) says; see `Carry.terms`."""
        if expiry.model in (BINARY, BACHELIER) or not self.carry.is_funded:
            return math.nan
        calls, puts = self._pairs(rows[self._quotes["time"][rows] < expiry.expires])
        if not len(calls):
            return math.nan
        both = np.concatenate([calls, puts])
        quotes, count, dividends = self._quotes[both], len(calls), self.carry.dividends
        terms = self.carry.terms(quotes["time"], np.full(2 * count, expiry.expires), False, np.nan)
        years, rate = terms["years"][:count], terms["rate"][:count]
        net = quotes["spot"][:count] - [
            escrow(dividends, start, start + left, zero)
            for start, left, zero in zip(terms["start"], years, rate, strict=False)
        ]
        prices, parity = quotes["price"].copy(), math.nan
        # Parity holds for European prices, so take the early exercise out of American ones.
        for _ in range(3 if expiry.american else 1):
            if expiry.american:
                series = self._series[both]
                series["volatility"], terms = self._implied(expiry, both, parity)
                for row in np.flatnonzero(~np.isnan(series["volatility"])):
                    spot = quotes["spot"][row]
                    prices[row] = european_value(series[row], terms[row], spot, dividends)
            gap = (prices[:count] - prices[count:]) * np.exp(rate * years)
            ratios = (self._series["strike"][calls] + gap) / net
            if not np.all(ratios > 0):
                return math.nan
            own = self.carry.has_own_forwards
            parity = float(np.median(ratios if own else np.log(ratios) / years))
        return parity

    def _smile(self, expiry: Expiry, rows: Records) -> Smile | None:
        """Volatility by strike. Deep in the money it is mostly noise, so the other side leads."""
        quotes, series = self._quotes[rows], self._series[rows]
        solved = ~np.isnan(quotes["solved"])
        outside = ~(series["sign"] * (quotes["spot"] - series["strike"]) > 0)
        trusted = solved & (outside | ~np.isin(series["strike"], series["strike"][outside]))
        usable = trusted if trusted.any() else solved
        if not usable.any():
            return None
        strikes, which = np.unique(series["strike"][usable], return_inverse=True)
        quotes = quotes[usable]
        volatilities = np.bincount(which, quotes["solved"]) / np.bincount(which)
        time = quotes["time"].max()
        spot = quotes["spot"][quotes["time"] == time].max()
        return Smile(strikes, volatilities, expiry.expires, time, spot)

    def _borrow(self, rows: Records) -> None:
        """A row with no solution takes its expiry's smile, or else those on either side of it."""
        solved = self._series["volatility"][rows] = self._quotes["solved"][rows]
        rows = rows[np.isnan(solved)]
        owners = self._series["expiry"][rows]
        for owner in set(owners.tolist()):
            expiry, needy = self.expiries[owner], rows[owners == owner]
            strikes = self._series["strike"][needy]
            smiles = self._neighbours(expiry)
            if smiles:
                self._series["volatility"][needy] = sum(
                    weight * smile.at(strikes, expiry.expires) for weight, smile in smiles
                )

    def _neighbours(self, expiry: Expiry) -> list[tuple[float, Smile]]:
        if expiry.smile:
            return [(1.0, expiry.smile)]
        others = sorted(
            self.expiries, key=lambda other: (other.expires, other.model, other.american)
        )
        smiles = [(other.expires - expiry.expires, other.smile) for other in others if other.smile]
        sides = [pair for pair in smiles if pair[0] < 0][-1:]
        sides += [pair for pair in smiles if pair[0] >= 0][:1]
        if len(sides) < 2:
            return [(1.0, smile) for _, smile in sides]
        (before, earlier), (after, later) = sides
        return [(after / (after - before), earlier), (-before / (after - before), later)]
