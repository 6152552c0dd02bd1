"""What the market refuses, beyond what a message's own types rule out."""

from ...schemas.errors import Unusable
from ...schemas.operations import DayClose
from ...schemas.prices import Price, PriceEvent, Rates, Settlement
from ...schemas.reference import Instrument, ReferenceEvent
from ..pricing.formulas import BACHELIER
from ..products.option import Series
from .reference import Reference

MarketEvent = ReferenceEvent | PriceEvent | DayClose

_HIGHEST_VOLATILITY = 10.0
_LOWEST_PRICE = 1e-8


def check_market_event(event: MarketEvent, reference: Reference) -> None:
    """Raises `Unusable` for an event that the market cannot take."""
    if isinstance(event, Price):
        contract = reference.contract(event.symbol)
        if isinstance(contract, Series):
            _check_quote(event, contract)
        else:
            _check_tick(event, contract)
    elif isinstance(event, Settlement):
        check_level(event.price, reference.instrument(event.symbol))
    elif isinstance(event, DayClose):
        if event.date > event.ts.date():
            raise Unusable(f"the close of {event.date} is stamped before that day")
        for settlement in event.settlements:
            check_market_event(settlement, reference)
    elif not isinstance(event, Rates):
        reference.check(event)


def check_level(price: float, instrument: Instrument) -> None:
    if price < _LOWEST_PRICE and not instrument.negative_prices:
        raise Unusable(
            f"{instrument.symbol} cannot be worth {price:g}; "
            "only a future listed with `negative_prices` can be at or below zero"
        )


def _check_tick(event: Price, instrument: Instrument) -> None:
    if event.mid is None:
        raise Unusable(f"{instrument.symbol} is not an option, so it needs a price and not an `iv`")
    check_level(event.mid, instrument)
    if event.price is None:
        # Half of a one-sided market is no price.
        check_level(min(event.bid or 0.0, event.ask or 0.0), instrument)


def _check_quote(event: Price, series: Series) -> None:
    if series.fault:
        raise Unusable(series.fault)
    if any(price is not None and price < 0 for price in (event.price, event.bid, event.ask)):
        raise Unusable(f"{event.symbol} cannot have a negative premium")
    if series.model == BACHELIER:
        return
    if event.iv is not None and event.iv > _HIGHEST_VOLATILITY:
        raise Unusable(f"an `iv` of {event.iv:g} is absurd: it is a fraction, 0.2 for 20%")
    if event.underlying_price is not None and event.underlying_price < _LOWEST_PRICE:
        raise Unusable(f"{event.symbol}: `underlying_price` must be above zero")
