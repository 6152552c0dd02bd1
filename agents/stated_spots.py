"""The guard on a quote's `underlying_price`. A wrong one is dropped, and the quote is kept."""

import logging
import math

from ..core.market.implied_levels import PARITY, QUIET_SECONDS, STATED
from ..core.market.market import MarketData
from ..core.market.tape import Tick
from ..core.market.volatility.quotes import Quote
from ..core.market.volatility.surprise import is_far_off
from ..schemas.config.stream import GuardSettings
from ..schemas.journal import GuardState

log = logging.getLogger(__name__)

SAME_SPOT = 0.005  # the share by which `underlying_price` may differ from the last price
_NEEDS_A_SECOND = 1.05  # the ratio beyond which one quote alone cannot move a quiet underlying


class StatedSpots:
    def __init__(self, settings: GuardSettings, state: GuardState, market: MarketData) -> None:
        self._settings, self._doubted, self._prices = settings, state.doubted_spots, market.prices

    def spot_of(self, quote: Quote, good: Quote | None) -> float:
        """The price at which a quote was made. Sets its `stated_spot`, unless that looks wrong."""
        underlying, stated = quote.series.underlying, quote.event.underlying_price
        last, book = self._prices.spot(underlying), self._prices.quote_book(underlying)
        quote.stated_spot = stated
        if last is None:
            return math.nan if stated is None else stated
        if stated is None or stated <= 0 or last.price <= 0 or (book and book.is_on_a_vix_future):
            return last.price
        if abs(stated / last.price - 1) <= SAME_SPOT:
            self._doubted.pop(underlying, None)
        elif self._is_wrong(quote, stated, last, good):
            log.info("%s: ignoring an `underlying_price` of %g", quote.event.symbol, stated)
            quote.stated_spot = None
            return last.price
        return stated

    def _is_wrong(self, quote: Quote, stated: float, last: Tick, good: Quote | None) -> bool:
        settings, prices, underlying = self._settings, self._prices, quote.series.underlying
        off = max(stated / last.price, last.price / stated)
        by_quotes = prices.implied_from(underlying) in (PARITY, STATED)
        fresh = abs(quote.time - last.time) <= QUIET_SECONDS and not by_quotes
        if good:
            # The quote's own price may tell which of the two it was made at.
            terms = good, prices.carry(underlying), settings.quote_ratio
            if is_far_off(quote, last.price, *terms):
                if not is_far_off(quote, stated, *terms):
                    return False
            elif fresh or is_far_off(quote, stated, *terms, strictly=True):
                return True
        if off <= _NEEDS_A_SECOND:
            return False
        if fresh:
            return off > settings.suspect_ratio
        first, self._doubted[underlying] = self._doubted.get(underlying), quote.event
        if first is None or first == quote.event or first.underlying_price is None:
            return True
        return abs(stated - first.underlying_price) > abs(stated - last.price) / 4
