"""A futures contract. It costs nothing to enter, and each close pays its variation."""

from datetime import date

from ...schemas.config.margin import MarginSettings
from ...schemas.reference import Instrument
from ..calendar import session_moment
from .known_symbols import index_of_future
from .line import Line, Outright
from .product import Prices, Product, Settlements, Valuation, Worth


def _variation(held: Line | Outright, price: float, last_settlement: float | None) -> float:
    """What a position has gained since the last close, in points.

    The day's trades gain from their own prices. The rest gains from the position's own mark, or
    else from the market's.
    """
    mark = next(mark for mark in (held.mark, last_settlement, price) if mark is not None)
    return held.net * price - held.cost - (held.net - held.traded) * mark


class Future(Product):
    largest_quantity = 1e9
    is_contract = True
    follows_a_company = False  # what it follows may be only the name of a risk factor, such as CL
    is_marked_daily = True
    is_funded = False
    option_multiplier = None
    can_settle_at_the_open = True

    def follows(self, instrument: Instrument) -> str | None:
        return super().follows(instrument) or index_of_future(instrument.symbol)

    def value(
        self, instrument: Instrument, prices: Prices, as_of: float, settings: MarginSettings
    ) -> Valuation | None:
        symbol, expiry, session = instrument.symbol, instrument.expiry, instrument.settlement
        price, live = prices.last_price(symbol), True
        if (
            price is not None
            and expiry is not None
            and as_of >= session_moment(expiry, session)
            and prices.is_fixed(symbol, expiry, session, settings.stale_seconds)
        ):
            price, live = prices.fixing(symbol, expiry, session), False
        return None if price is None else Valuation(price, live, prices.mark(symbol))

    def worth(self, held: Outright, valuation: Valuation, multiplier: float) -> Worth:
        return Worth(0.0, multiplier * _variation(held, valuation.price, valuation.mark), 0.0)

    def needs_price(self, held: Outright) -> bool:
        """A position that began the day open has variation even once it is flat."""
        return held.net != 0 or held.traded != 0

    def settle_before_expiries(self, line: Line) -> float:
        return 0.0

    def settle_after_expiries(
        self, line: Line, instrument: Instrument, day: date, prices: Settlements
    ) -> float:
        """With no settlement price, the variation waits for the next close."""
        last_day = min(instrument.expiry or day, day)
        expired = last_day == instrument.expiry
        session = instrument.settlement if expired else "pm"
        settlement = prices.get((instrument.symbol, last_day, session))
        if settlement is None:
            return 0.0
        paid = _variation(line, settlement.price, settlement.previous)
        line.cost, line.traded, line.mark = 0.0, 0.0, settlement.price
        if expired:
            line.long = line.short = 0.0
        return paid


PRODUCT = Future()
