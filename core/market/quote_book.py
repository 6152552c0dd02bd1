"""The quotes of one underlying's options, each tied to the underlying's price at its time."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection

from ...schemas.prices import Price
from ..products.option import Series
from .tape import Tick
from .volatility.carry import Carry
from .volatility.quotes import Quote
from .volatility.surface import Surface
from .volatility.surprise import is_far_off

StoredQuote = tuple[Price, float | None]  # with its underlying's price at the time

_LEAD_SECONDS = 5.0
_RATIO = 1.1  # by which a volatility may change without a cause


class QuoteBook:
    def __init__(
        self, spot_at: Callable[[float], tuple[float, bool]], is_on_a_vix_future: bool
    ) -> None:
        """`spot_at` gives the price at a time, and whether news of that time may still come."""
        self.is_on_a_vix_future = is_on_a_vix_future
        self.surface: Surface | None = None
        self.last_time = 0.0
        self._spot_at = spot_at
        self._quotes: dict[str, Quote] = {}
        self._by_expiry: dict[float, dict[str, Quote]] = defaultdict(dict)
        self._waiting: dict[str, Quote] = {}
        # A burst of quotes revises the implied level many times, so those that wait catch up later.
        self._behind = False
        self._level_time = -math.inf

    def latest(self, symbol: str) -> Quote | None:
        if self._behind and symbol in self._waiting:
            self._anchor_again(self._waiting[symbol])
        return self._quotes.get(symbol)

    def twin(self, series: Series) -> Quote | None:
        """The put of a call, or the call of a put. An OSI symbol ends in its side and 8 digits."""
        symbol = series.symbol
        return self.latest(symbol[:-9] + ("P" if series.sign > 0 else "C") + symbol[-8:])

    def of_expiry(self, expires: float) -> Collection[Quote]:
        return self._by_expiry[expires].values()

    def quotes(self) -> Collection[Quote]:
        self.catch_up()
        return self._quotes.values()

    def waiting(self) -> Collection[str]:
        """The series whose quotes a tick or an implied level may still precede."""
        return self._waiting.keys()

    def open_surface(self, carry: Carry) -> Surface:
        self.surface = Surface(carry, self.catch_up)
        for quote in self._quotes.values():
            self.surface.quote(quote)
        return self.surface

    def take(self, quote: Quote) -> None:
        known = self.latest(quote.series.symbol)
        open_still = self._anchor(quote)
        if known is None or quote.time >= known.time:
            if known:
                quote.follow(known)
            self._file(quote, open_still)
        elif quote.precede(known) and self.surface:
            self.surface.quote(known)

    def put_back(self, quote: Quote, waiting: bool) -> None:
        """Files a quote that was taken before. After a split, two may be of the same series."""
        known = self._quotes.get(quote.series.symbol)
        if known and quote.time < known.time:
            quote.best.precede(known)
            return
        open_still = (waiting or math.isnan(quote.spot)) and self._anchor(quote)
        if known and quote.earlier is None:
            quote.follow(known)
        self._file(quote, open_still)

    def _file(self, quote: Quote, open_still: bool) -> None:
        symbol = quote.series.symbol
        self._quotes[symbol] = self._by_expiry[quote.series.expires][symbol] = quote
        self.last_time = max(self.last_time, quote.time)
        if open_still:
            self._waiting[symbol] = quote
        else:
            self._waiting.pop(symbol, None)
        if self.surface:
            self.surface.quote(quote)

    # Tying a quote to its underlying's price, whichever of them came first

    def _anchor(self, quote: Quote, *, afresh: bool = False) -> bool:
        """Says whether news of the quote's time may still come."""
        if quote.stated_spot is not None:
            quote.spot = quote.stated_spot
            return False
        spot, open_still = self._spot_at(quote.time)
        if not math.isnan(spot) and (afresh or open_still or math.isnan(quote.spot)):
            quote.spot = spot
        return open_still

    def _anchor_again(self, quote: Quote) -> bool:
        before, earlier = quote.spot, quote.earlier
        open_still = self._anchor(quote, afresh=True)
        if quote.spot != before:
            if earlier and (earlier.time == quote.time or math.isnan(earlier.spot)):
                self._anchor(earlier, afresh=True)
            if self.surface:
                self.surface.quote(quote)
        return open_still

    def anchor_waiting(self) -> None:
        """After the newest tick."""
        waiting, self._behind = self._waiting.items(), False
        self._waiting = {symbol: quote for symbol, quote in waiting if self._anchor_again(quote)}

    def anchor_ahead(self, tick: Tick, carry: Carry) -> None:
        """Before a tick that jumps is taken. Quotes often show the jump a moment earlier."""
        self.catch_up()
        for quote in list(self._waiting.values()):
            good = quote.earlier
            if good and good.has_mid and 0 < tick.time - quote.time <= _LEAD_SECONDS:
                spots = quote.spot, tick.price
                before, after = (is_far_off(quote, spot, good, carry, _RATIO) for spot in spots)
                if before and not after:
                    quote.spot = tick.price
                    self._file(quote, open_still=False)

    def anchor_between(self, start: float, end: float) -> None:
        """After a tick that came late."""
        for quote in self._quotes.values() if self.last_time >= start else ():
            if start <= quote.time < end:
                self._anchor_again(quote)

    def level_moved(self, time: float) -> None:
        self._behind = True
        if time != self._level_time:
            self._level_time = time
            self.anchor_waiting()

    def catch_up(self) -> None:
        if self._behind:
            self.anchor_waiting()
