"""Events on the `prices` topic. An older one never replaces a newer."""

import datetime as dt
import re
from typing import Annotated

from msgspec import Meta

from .errors import Unusable
from .fields import Message, Rate, Session, Symbol, UnitPrice, spell_canonically

_TENOR = re.compile(r"(\d{1,4}(?:\.\d{1,4})?) ?([dwmy])", re.ASCII | re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
HIGHEST_IV = 1000.0  # in any model's units


def tenor_years(tenor: str) -> float:
    """`3m` is 0.25."""
    match = _TENOR.fullmatch(tenor)
    if match is None:
        raise Unusable(f"{tenor[:20]!r} is not a tenor such as 1d, 2w, 3m or 10y")
    return float(match[1]) * _YEARS[match[2].lower()]


class Price(Message, frozen=True, kw_only=True, tag="price"):
    """A tick, or an option's quote: `price`, or `bid` and `ask`, or `iv`.

    Of several, the bid and the ask come first. A field that cannot be right is ignored.
    """

    symbol: Symbol
    price: UnitPrice | None = None
    bid: UnitPrice | None = None
    ask: UnitPrice | None = None
    iv: float | None = None  # in price units under Bachelier
    dividend_yield: Rate | None = None  # continuous; for a currency, its own interest rate
    underlying_price: UnitPrice | None = None  # when an option was quoted
    settlement_price: UnitPrice | None = None  # what a future last settled at

    def __post_init__(self) -> None:
        spell_canonically(self, "symbol")
        if self.price is None and (self.bid is None or self.ask is None):
            if self.iv is None:
                raise Unusable("a price needs `price`, or `bid` and `ask`, or `iv`")
            if not 0 < self.iv <= HIGHEST_IV:
                raise Unusable(f"`iv` must be above 0 and at most {HIGHEST_IV:g}")

    @property
    def mid(self) -> float | None:
        """The middle of the bid and the ask, unless `price` lies between them or they are bad."""
        price, bid, ask = self.price, self.bid, self.ask
        if bid is None or ask is None:
            return price
        if price is None or (0 < bid <= ask and not bid <= price <= ask):
            return (bid + ask) / 2
        return price


class Rates(Message, frozen=True, kw_only=True, tag="rates"):
    """The zero curve, continuously compounded and flat beyond its ends."""

    zero_rates: Annotated[dict[str, Rate], Meta(min_length=1, max_length=200)]

    def __post_init__(self) -> None:
        if len({tenor_years(tenor) for tenor in self.zero_rates}) < len(self.zero_rates):
            raise Unusable("`zero_rates` names one tenor twice")


class Settlement(Message, frozen=True, kw_only=True, tag="settlement"):
    """The price of an underlying against which a session's expiries settle."""

    symbol: Symbol
    date: dt.date
    price: UnitPrice
    session: Session = "pm"
    provisional: bool = False  # read off the ticks; an official price replaces it
    previous: UnitPrice | None = None  # a future's settlement before; by default the market's

    def __post_init__(self) -> None:
        spell_canonically(self, "symbol")


PriceEvent = Price | Rates | Settlement
