"""An option: its terms, from its OSI symbol and its class, and its settlement.

It is valued by the models in `core/pricing/`, and it moves with its underlying.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime

from ...schemas.fields import Session
from ...schemas.reference import Instrument, OptionClass
from ...schemas.symbols import OptionSymbol
from ..calendar import add_business_days, business_day_until, is_business_day, session_moment
from ..pricing.formulas import BACHELIER, BINARY, BLACK
from ..pricing.terms import EXERCISE_THRESHOLD
from .action import delivered_by
from .known_symbols import (
    AMERICAN_INDEX_ROOTS,
    FUTURES,
    FUTURES_OPTION_ROOTS,
    INDEX_OPTION_ROOTS,
    INDICES,
)
from .product import Product
from .registry import product_of

LONG_AGO = datetime.fromtimestamp(0, UTC)

# Until then a series was dated the Saturday after its last day.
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
    cash: float = 0.0  # dollars delivered with the units
    # Where no price can change whether it is exercised: the units, and the cash less the strike,
    # that one contract is as good as. It then needs no model and no quote.
    certain: tuple[float, float] | None = None
    doubt: str | None = None  # what had to be assumed about which contract it is

    def payoff(self, price: float) -> float:
        """For one unit, with the underlying at `price`."""
        if self.model == BINARY:
            return float((price >= self.strike) == (self.sign > 0))
        return max(self.sign * (price - self.strike), 0.0)

    def cash_settlement(self, price: float) -> float:
        """Dollars for one contract."""
        return (
            self.certain[1] if self.certain and not self.units else self.units * self.payoff(price)
        )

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


def last_day(dated: date) -> date:
    """The day on which a series expires, though its symbol names a Saturday or a holiday."""
    if dated.weekday() < 5:
        # The exchanges put a Monday's expiry off, and bring any other forward.
        is_put_off = dated.weekday() == 0 and not is_business_day(dated)
        return add_business_days(dated, 1) if is_put_off else business_day_until(dated)
    is_old_style = dated.weekday() == 5 and dated < _LAST_SATURDAY_EXPIRY
    return business_day_until(dated) if is_old_style else dated


def _usual_session(root: str, expiry: date, underlying: Instrument) -> Session:
    """An option that ends on its future's last day ends with it, unless it is a weekly."""
    futures = FUTURES.get(FUTURES_OPTION_ROOTS.get(root, ""))
    is_weekly = futures is not None and root != futures.monthly_options
    return underlying.settlement if underlying.expiry == expiry and not is_weekly else "pm"


def series_of(
    symbol: OptionSymbol, listed: OptionClass, underlying: Instrument, doubt: str | None = None
) -> Series:
    default, product = default_class(symbol.root), product_of(underlying)
    if underlying.symbol == symbol.root and product.can_be_lent:  # a stock with an index's name
        default = OptionClass(ts=LONG_AGO, root=symbol.root, underlying=symbol.root)
    binary, sign = listed.payoff == "binary", 1.0 if symbol.is_call else -1.0
    expiry = last_day(symbol.expiry)
    session = listed.settlement or default.settlement
    session = session or _usual_session(symbol.root, expiry, underlying)
    delivery = listed.delivery or default.delivery
    multiplier = listed.multiplier or product.option_multiplier or product.multiplier(underlying)
    units = listed.deliverable_shares or multiplier
    if listed.deliverables is not None:
        units = next(iter(delivered_by(listed).values()), 0.0)
    strike, certain, fault = symbol.strike, None, None
    to_pay = strike * multiplier - listed.deliverable_cash
    if not units:
        certain = 0.0, max(-sign * to_pay, 0.0)
    elif units != multiplier or listed.deliverable_cash:
        strike = to_pay / units
        if strike <= 0:
            certain = (units, -to_pay) if symbol.is_call else (0.0, 0.0)
    if certain and (binary or not product.is_funded):
        fault, certain = f"{symbol}: the cash that it delivers is more than its strike", None
    elif binary and underlying.negative_prices:
        fault = f"{symbol}: a binary on a price that can be negative is not supported"
    return Series(
        symbol=str(symbol),
        root=symbol.root,
        underlying=underlying.symbol,
        expiry=expiry,
        session=session,
        expires=session_moment(expiry, session),
        sign=sign,
        strike=strike,
        units=units,
        multiplier=multiplier,
        american=not binary and (listed.style or default.style) != "european",
        physical=bool(units)
        and not binary
        and (delivery == "physical" if delivery else product.options_deliver_it),
        model=BINARY if binary else BACHELIER if underlying.negative_prices else BLACK,
        fault=fault,
        cash=listed.deliverable_cash,
        certain=certain,
        doubt=doubt,
    )
