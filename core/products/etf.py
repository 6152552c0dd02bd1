"""An exchange-traded fund."""

from .stock import Stock


class ExchangeTradedFund(Stock):
    """It is held as a stock is. One that follows an index counts as that index for the add-ons."""


PRODUCT = ExchangeTradedFund()
