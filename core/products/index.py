"""An index."""

from datetime import date

from ...schemas.reference import Instrument
from .futures_months import vix_month
from .known_symbols import FOLLOWS, VIX
from .product import FactorQuery, Product
from .risk_factor import NamedFactor, RiskFactor, TrackingFactor


class Index(Product):
    liquidity_class = "other_index"
    options_deliver_it = False
    can_settle_at_the_open = True

    def risk_factor(self, instrument: Instrument, query: FactorQuery) -> RiskFactor:
        """If the set lacks the index but has one of its funds, that stands in for it."""
        symbol, has_moves = instrument.symbol, query.scenarios.has_own_moves
        if query.followed is None and not has_moves(symbol):
            for fund, index in FOLLOWS.items():
                if index == symbol and has_moves(fund):
                    return TrackingFactor(symbol, NamedFactor(fund), 1.0)
        return super().risk_factor(instrument, query)

    def has_own_forwards(self, instrument: Instrument) -> bool:
        return instrument.symbol == VIX

    def forward_factor(
        self, instrument: Instrument, own: RiskFactor, expiry: date, query: FactorQuery
    ) -> RiskFactor:
        return vix_month(f"VIX {expiry}", (expiry - query.today).days, own, query.scenarios)


PRODUCT = Index()
