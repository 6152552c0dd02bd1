"""A company's shares."""

from ...schemas.reference import Instrument
from .product import FactorQuery, Product
from .risk_factor import NamedFactor, RiskFactor


class Renamed(Instrument, frozen=True, kw_only=True):
    """Shares that have changed their ticker. It is never sent."""

    former_tickers: tuple[str, ...]  # the latest first


class Stock(Product):
    is_single_name = True
    can_be_lent = True
    is_simulated_as_collateral = True

    def risk_factor(self, instrument: Instrument, query: FactorQuery) -> RiskFactor:
        """A scenario set may know it only by a former ticker."""
        if isinstance(instrument, Renamed):
            for ticker in (instrument.symbol, *instrument.former_tickers):
                if query.scenarios.has_own_moves(ticker):
                    return NamedFactor(ticker)
        return super().risk_factor(instrument, query)


PRODUCT = Stock()
