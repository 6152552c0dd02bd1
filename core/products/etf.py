"""An exchange-traded fund."""

from ...schemas.reference import Instrument
from .futures_months import NEAREST_MONTH_DAYS, vix_month
from .known_symbols import VIX
from .product import FactorQuery
from .risk_factor import RiskFactor
from .stock import Stock


class ExchangeTradedFund(Stock):
    """It is held as a stock is. One that follows an index counts as that index for the add-ons."""

    has_tracking_error = True

    def risk_factor(self, instrument: Instrument, query: FactorQuery) -> RiskFactor:
        followed = query.followed
        if followed and followed.instrument.symbol == VIX:  # it holds futures, and not the index
            month = vix_month(
                "a 30-day VIX future", NEAREST_MONTH_DAYS, followed.factor, query.scenarios
            )
            query = query._replace(followed=followed._replace(factor=month))
        return super().risk_factor(instrument, query)


PRODUCT = ExchangeTradedFund()
