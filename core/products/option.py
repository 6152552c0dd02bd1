"""From an OSI symbol and its class to the terms of a contract."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from ...schemas.fields import Session
from ...schemas.reference import Instrument, OptionClass
from ...schemas.symbols import OptionSymbol
from ..calendar import session_moment
from ..pricing.formulas import BACHELIER, BINARY, BLACK
from .known_symbols import (
    AMERICAN_INDEX_ROOTS,
    FOLLOWS,
    INDEX_OPTION_ROOTS,
    INDICES,
    index_of_future,
)

LONG_AGO = datetime.fromtimestamp(0, UTC)
EXERCISE_THRESHOLD = 0.01 - 1e-9  # a cent in the money, a series is exercised at expiry

# Until then a monthly series was dated the Saturday after its last Friday.
_LAST_SATURDAY_EXPIRY = date(2015, 2, 1)


@dataclass(frozen=True, slots=True)
class Series:
    """An option, restated on one unit of its underlying."""

    symbol: str
    underlying: str
    expiry: date
    session: Session
    expires: float  # seconds since the epoch
    sign: float  # +1 for a call, -1 for a put
    strike: float  # for one unit; not the symbol's strike if the series is adjusted
    units: float  # dollars for one point of the underlying, when deep in the money
    multiplier: float  # dollars for one point of premium
    american: bool
    physical: bool
    model: int
    fault: str | None  # why no model can price it

    def payoff(self, price: float) -> float:
        """For one unit, with the underlying at `price`."""
        if self.model == BINARY:
            return float((price >= self.strike) == (self.sign > 0))
        return max(self.sign * (price - self.strike), 0.0)


def default_instrument(symbol: str) -> Instrument:
    kind = "index" if symbol in INDICES else "etf" if symbol in FOLLOWS else "stock"
    return Instrument(ts=LONG_AGO, symbol=symbol, kind=kind)


def what_it_follows(instrument: Instrument) -> str | None:
    """As listed, or else as its symbol tells: SPY and a future ESZ3 follow SPX."""
    future = index_of_future(instrument.symbol) if instrument.kind == "future" else None
    return instrument.underlying or future or FOLLOWS.get(instrument.symbol)


def multiplier_of(instrument: Instrument) -> float:
    return instrument.multiplier or (0.01 if instrument.kind == "treasury" else 1.0)


def default_class(root: str) -> OptionClass:
    """A known index root, a FLEX root (a digit, then the underlying), or a stock's."""
    if root in INDEX_OPTION_ROOTS:
        underlying, session = INDEX_OPTION_ROOTS[root]
        style = "american" if root in AMERICAN_INDEX_ROOTS else "european"
        return OptionClass(
            ts=LONG_AGO, root=root, underlying=underlying, style=style, settlement=session
        )
    if root[0] in "1234" and root[1:].isalpha():
        on_index, first_pair = root[1:] in INDICES, root[0] in "12"
        return OptionClass(
            ts=LONG_AGO,
            root=root,
            underlying=root[1:],
            style="american" if root[0] in "13" else "european",
            settlement="am" if on_index and first_pair else "pm",
            delivery=None if first_pair else "cash",
        )
    return OptionClass(ts=LONG_AGO, root=root, underlying=root)


def series_of(symbol: OptionSymbol, listed: OptionClass, underlying: Instrument) -> Series:
    default = default_class(symbol.root)
    binary = listed.payoff == "binary"
    session = listed.settlement or default.settlement or "pm"
    delivery = listed.delivery or default.delivery
    multiplier = listed.multiplier or (
        multiplier_of(underlying) if underlying.kind == "future" else 100.0
    )
    units = listed.deliverable_shares or multiplier
    strike = symbol.strike
    if units != multiplier or listed.deliverable_cash:
        strike = (strike * multiplier - listed.deliverable_cash) / units
    fault = None
    if strike <= 0:
        fault = f"{symbol}: the cash that it delivers is more than its strike"
    elif binary and underlying.negative_prices:
        fault = f"{symbol}: a binary on a price that can be negative is not supported"
    expiry = symbol.expiry
    if expiry.weekday() == 5 and expiry < _LAST_SATURDAY_EXPIRY:
        expiry -= timedelta(days=1)
    return Series(
        symbol=str(symbol),
        underlying=underlying.symbol,
        expiry=expiry,
        session=session,
        expires=session_moment(expiry, session),
        sign=1.0 if symbol.is_call else -1.0,
        strike=strike,
        units=units,
        multiplier=multiplier,
        american=not binary and (listed.style or default.style) != "european",
        physical=not binary
        and (delivery == "physical" if delivery else underlying.kind not in ("index", "currency")),
        model=BINARY if binary else BACHELIER if underlying.negative_prices else BLACK,
        fault=fault,
    )
