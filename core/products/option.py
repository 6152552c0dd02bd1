"""An option: its terms, from its OSI symbol and its class; its settlement; its adjustment.

It is valued by the models in `core/pricing/`, and it moves with its underlying.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from msgspec.structs import replace

from ...schemas.fields import Session
from ...schemas.reference import Instrument, OptionClass, Split
from ...schemas.symbols import OptionSymbol
from ..calendar import session_moment
from ..pricing.formulas import BACHELIER, BINARY, BLACK
from ..pricing.terms import EXERCISE_THRESHOLD
from .known_symbols import (
    AMERICAN_INDEX_ROOTS,
    INDEX_OPTION_ROOTS,
    INDICES,
)
from .product import Product
from .registry import product_of

LONG_AGO = datetime.fromtimestamp(0, UTC)

# Until then a monthly series was dated the Saturday after its last Friday.
_LAST_SATURDAY_EXPIRY = date(2015, 2, 1)


class Option(Product):
    """What the ledger needs to know of any option. A `Series` has the terms of one."""

    largest_quantity = 1e9
    is_contract = True


PRODUCT = Option()


@dataclass(frozen=True, slots=True)
class Series:
    """An option, restated on one unit of its underlying."""

    symbol: str
    root: str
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

    def is_exercised_at(self, price: float) -> bool:
        """At its expiry."""
        return self.payoff(price) >= EXERCISE_THRESHOLD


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
    default, product = default_class(symbol.root), product_of(underlying)
    binary = listed.payoff == "binary"
    session = listed.settlement or default.settlement or "pm"
    delivery = listed.delivery or default.delivery
    multiplier = listed.multiplier or product.option_multiplier or product.multiplier(underlying)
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
        root=symbol.root,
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
        and (delivery == "physical" if delivery else product.options_deliver_it),
        model=BINARY if binary else BACHELIER if underlying.negative_prices else BLACK,
        fault=fault,
    )


def class_after(listed: OptionClass, split: Split, *, described: bool) -> OptionClass:
    """A class's terms after a split. `described` is false if `listed` is only the default."""
    if listed.root == _adjusted_root(split) and not described:
        shares = 100 * split.ratio
        original = default_class(split.symbol)
        return replace(original, root=listed.root, ts=split.ts, deliverable_shares=shares)
    if listed.underlying == split.symbol and not _is_restruck(listed, split):
        shares = listed.deliverable_shares or listed.multiplier or 100.0
        return replace(listed, deliverable_shares=shares * split.ratio)
    return listed


def symbol_after(
    option: OptionSymbol, listed: OptionClass, split: Split
) -> tuple[OptionSymbol, float]:
    """What a series becomes in a split, and how many of those there are for one."""
    if listed.underlying != split.symbol or not _is_restruck(listed, split):
        return option, 1.0
    if adjusted := _adjusted_root(split):
        return option._replace(root=adjusted), 1.0
    strike = max(round(option.strike / split.ratio + 1e-9, 2), 0.01)
    return option._replace(strike=strike), split.ratio


def _adjusted_root(split: Split) -> str | None:
    """A whole split multiplies contracts and divides strikes; any other makes a new root."""
    if split.ratio.is_integer():
        return None
    return split.new_root or f"{split.symbol[:5]}1"


def _is_restruck(listed: OptionClass, split: Split) -> bool:
    """Whether a split renames a class's series. The other classes just deliver more shares."""
    if split.ratio.is_integer():
        return listed.deliverable_shares is None
    return listed.root == split.symbol
