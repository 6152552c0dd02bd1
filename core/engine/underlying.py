"""An underlying: what is listed about it, and its price and moves at one moment."""

from dataclasses import dataclass, replace

from ...schemas.reference import Instrument
from ..market.market import MarketData
from ..market.reference import Reference
from ..products.product import Product, Valuation
from ..products.registry import product_of
from .factors import FactorCache
from .moves import SortedMoves


@dataclass(frozen=True, slots=True, weakref_slot=True, eq=False)
class Underlying:
    symbol: str
    instrument: Instrument
    product: Product
    multiplier: float
    lineage: tuple[Instrument, ...]  # itself, then what it follows, and so on
    is_single_name: bool

    @property
    def fundamental(self) -> str:
        """The end of its lineage: SPX for SPY and for an ES future."""
        return self.lineage[-1].symbol


@dataclass(frozen=True, slots=True)
class Priced:
    """An underlying that has a price. In a scenario that price is `spot + swing × change`."""

    valuation: Valuation
    moves: SortedMoves
    swing: float
    normal_point: float  # a Bachelier volatility that is worth one lognormal unit
    stale: bool

    @property
    def spot(self) -> float:
        return self.valuation.price


def describe(symbol: str, reference: Reference) -> Underlying:
    lineage = tuple(map(reference.instrument, reference.lineage(symbol)))
    instrument, product = lineage[0], product_of(lineage[0])
    multiplier = product.multiplier(instrument)
    single_name = reference.is_single_name(symbol)
    return Underlying(symbol, instrument, product, multiplier, lineage, single_name)


def price(
    underlying: Underlying, market: MarketData, factors: FactorCache, as_of: float, shock: float
) -> Priced | None:
    """None if it has no price. `shock` multiplies the price, for a what-if."""
    instrument, product, settings = underlying.instrument, underlying.product, factors.settings
    valuation = product.value(instrument, market, as_of, settings)
    if valuation is None:
        return None
    moves = factors.load(product.risk_factor(underlying.lineage, valuation, factors.scenarios))
    if shock != 1:
        valuation = replace(valuation, price=valuation.price * shock)
    floored = max(abs(valuation.price), settings.price_move_floor)
    swing = 1.0 if moves.absolute else floored if instrument.negative_prices else valuation.price
    tick = market.spot(underlying.symbol)
    stale = bool(tick and valuation.live and as_of - tick.time > settings.stale_seconds)
    return Priced(valuation, moves, swing, floored, stale)
