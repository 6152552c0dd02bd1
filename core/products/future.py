"""A futures contract. It costs nothing to enter, and each close pays its variation."""

from datetime import date

from ...schemas.config.margin import MarginSettings
from ...schemas.reference import Instrument
from ..calendar import session_moment
from .futures_months import (
    NEAREST_MONTH_DAYS,
    AssumedMonth,
    HistoricalMonth,
    TermStructure,
    root_with_history,
)
from .futures_symbols import parse_future
from .known_symbols import VIX, index_of_future
from .line import Line, Outright
from .product import FactorQuery, Followed, Prices, Product, Settlements, Valuation, Worth
from .risk_factor import NamedFactor, RiskFactor, TrackingFactor


def _variation(held: Line | Outright, price: float, last_settlement: float | None) -> float:
    """What a position has gained since the last close, in points.

    The day's trades gain from their own prices. The rest gains from the position's own mark, or
    else from the market's.
    """
    mark = next(mark for mark in (held.mark, last_settlement, price) if mark is not None)
    return held.net * price - held.cost - (held.net - held.traded) * mark


def _root_and_days(instrument: Instrument, today: date) -> tuple[str, int | None]:
    """VX for VXG8, and its days left. With no expiry listed, that is the middle of its month."""
    found, expiry = parse_future(instrument.symbol), instrument.expiry
    if found and expiry is None:
        expiry = found.month_in(today.year).replace(day=15)
    root = found.root if found else instrument.symbol.removeprefix("/").removesuffix("=F")
    return root, expiry and max((expiry - today).days, 0)


def _term_structure(followed: Followed | None) -> TermStructure:
    if followed is None or followed.instrument.kind == "future":
        return "commodity"
    if followed.instrument.symbol == VIX:
        return "volatility"
    # A symbol that was never listed passes for a stock, though it may be only a factor's name.
    is_asset = followed.instrument.kind != "stock" or followed.is_single_name
    return "carry" if is_asset else "commodity"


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
        expires = expiry and session_moment(expiry, session)
        is_past = price is not None and expires is not None and as_of >= expires
        if is_past and expiry and prices.is_fixed(symbol, expiry, session, settings.stale_seconds):
            price, live = prices.fixing(symbol, expiry, session), False
        return None if price is None else Valuation(price, live, prices.mark(symbol), expires)

    def worth(self, held: Outright, valuation: Valuation, multiplier: float) -> Worth:
        return Worth(0.0, multiplier * _variation(held, valuation.price, valuation.mark), 0.0)

    def needs_price(self, held: Outright) -> bool:
        """A position that began the day open has variation even once it is flat."""
        return held.net != 0 or held.traded != 0

    def risk_factor(self, instrument: Instrument, query: FactorQuery) -> RiskFactor:
        """Its own column; else its root's history by contract; else what its root follows."""
        symbol, scenarios, followed = instrument.symbol, query.scenarios, query.followed
        if scenarios.has_own_moves(symbol):
            return NamedFactor(symbol)
        root, days = _root_and_days(instrument, query.today)
        name = (instrument.underlying or root).removesuffix("=F")
        if found := root_with_history(name, scenarios):
            tenor = NEAREST_MONTH_DAYS if days is None else days
            return HistoricalMonth(
                symbol, found, tenor, followed.factor if followed else NamedFactor(name)
            )
        term_structure = _term_structure(followed)
        if term_structure == "commodity" and scenarios.has_own_moves(f"{name}=F"):
            base = NamedFactor(f"{name}=F")
        else:
            base = followed.factor if followed else NamedFactor(name)
        if days is None:
            return base if followed is None else TrackingFactor(symbol, base, 1.0)
        # ES and MES share their noise, since one month of either is the same risk.
        return AssumedMonth(
            symbol, followed.instrument.symbol if followed else name, days, base, term_structure
        )

    def settle_before_expiries(self, line: Line) -> float:
        return 0.0

    def settle_after_expiries(
        self, line: Line, instrument: Instrument, day: date, prices: Settlements
    ) -> float:
        """With no settlement price, the variation waits for the next close."""
        last_day = min(instrument.expiry or day, day)
        expired = last_day == instrument.expiry
        session = instrument.settlement if expired else "pm"
        price = prices.price(instrument.symbol, last_day, session)
        if price is None:
            return 0.0
        paid = _variation(line, price, prices.previous(instrument.symbol, last_day, session))
        line.cost, line.traded, line.mark = 0.0, 0.0, price
        if expired:
            line.long = line.short = 0.0
        return paid


PRODUCT = Future()
