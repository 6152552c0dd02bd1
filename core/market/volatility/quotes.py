"""What an option's quote tells, and when it takes the place of the quote before it.

A series keeps its latest quote. If that is empty, a stub, suddenly wide or impossible, it also
keeps the last good one. Nothing here solves for a volatility, so a quote is cheap to take.
"""

import math
from dataclasses import dataclass

from msgspec.structs import replace

from ....schemas.prices import HIGHEST_IV, Price
from ...pricing.formulas import BACHELIER, BINARY
from ...products.option import Series

WIDER = 3.0  # a market more than this many times as wide as the last good one is suddenly wide
PATIENCE_SECONDS = 120.0  # one that stays wide for this long is the market
FORGOTTEN_SECONDS = 12 * 3600.0  # and so is any that follows a good one from another session
NEARLY_SPANS = 0.75  # and any whose mid is more than this share of its width from the last

_STUB_RATIO = 5.0  # of the ask to the bid
_NARROW_SHARE = 0.1  # of the mid
_NARROW_IN_DOLLARS = 0.1 + 1e-9
_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 1e-3, 10.0


@dataclass(slots=True)
class Quote:
    event: Price
    series: Series
    time: float
    spot: float  # the underlying's price at that time; NaN until it has one
    bid: float  # 0 if there is none
    ask: float  # infinite if there is none; the same as the bid for a single price
    iv: float | None
    stated_spot: float | None = None  # its `underlying_price`, if that can be used
    earlier: "Quote | None" = None  # the last good quote, if this one may not be good
    since: float = 0.0  # when the first quote after `earlier` was made

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2

    @property
    def is_stub(self) -> bool:
        """One-sided, or so wide that its mid means nothing."""
        bid, ask = self.bid, self.ask
        return not bid or (ask > _STUB_RATIO * bid and ask - bid > _NARROW_IN_DOLLARS)

    @property
    def has_mid(self) -> bool:
        """Whether it says what the series is worth, and does not only set limits to that."""
        return self.iv is not None or not self.is_stub

    @property
    def is_empty(self) -> bool:
        return not self.bid and self.ask == math.inf and self.iv is None

    @property
    def is_weak(self) -> bool:
        """Whether it tells less than `earlier`."""
        earlier = self.earlier
        if earlier is None:
            return False
        if self.is_stub:
            return self.iv is None
        width = self.ask - self.bid
        usual = 0.0 if earlier.is_stub and earlier.iv else earlier.ask - earlier.bid
        return (
            width > max(WIDER * usual, _NARROW_SHARE * self.mid, _NARROW_IN_DOLLARS)
            and self.time - self.since < PATIENCE_SECONDS
            and self.since - earlier.time <= FORGOTTEN_SECONDS
            and (earlier.is_stub or abs(earlier.mid - self.mid) <= NEARLY_SPANS * width)
        )

    @property
    def is_possible(self) -> bool:
        """False if its mid lies beyond what the option could pay, leaving aside the carry."""
        series = self.series
        if self.is_stub or math.isnan(self.spot):
            return True
        price = self.mid * series.multiplier / series.units
        if series.model == BINARY:
            return price < 1
        most = self.spot if series.sign > 0 else series.strike
        least = series.sign * (self.spot - series.strike)
        return price > least and (price < most or series.model == BACHELIER)

    @property
    def best(self) -> "Quote":
        """Itself, or the earlier quote if that tells more."""
        return self.earlier if self.earlier and (self.is_weak or not self.is_possible) else self

    def follow(self, known: "Quote") -> None:
        """Takes the place of the series' latest quote, and keeps the last good one if need be."""
        good = known.best
        if good.is_empty or not (good.has_mid or self.is_empty):
            return
        self.earlier, self.since = good, self.time if good is known else known.since
        # After a jump it is kept as well, to show whether the quote ran ahead of its tick.
        jumped = abs(self.mid - good.mid) > _NARROW_SHARE * good.mid + _NARROW_IN_DOLLARS
        if self.is_weak or not self.is_possible or (jumped and not self.is_stub):
            good.earlier = None
        else:
            self.earlier = None

    def precede(self, latest: "Quote") -> bool:
        """For a quote that came late. Says whether it is now the last good one behind `latest`."""
        if not self.has_mid or (latest.earlier and self.time < latest.earlier.time):
            return False
        before = latest.earlier, latest.since
        latest.earlier, latest.since = self, latest.time
        if latest.is_weak:
            return True
        latest.earlier, latest.since = before
        return False


def stated_volatility(event: Price, series: Series) -> float | None:
    """The quote's `iv`, unless it is a placeholder or absurd."""
    highest = HIGHEST_IV if series.model == BACHELIER else _HIGHEST_VOLATILITY
    return event.iv if event.iv and _LOWEST_VOLATILITY <= event.iv <= highest else None


def read_quote(event: Price, series: Series, spot: float = math.nan) -> Quote:
    """A bid and an ask come first, then `price`, then `iv`."""
    bid, ask, price = max(event.bid or 0.0, 0.0), event.ask or 0.0, event.price or 0.0
    if ask <= 0:
        ask = math.inf
    elif bid > ask:
        bid, ask = 0.0, math.inf
    iv = stated_volatility(event, series)
    quote = Quote(event, series, event.ts.timestamp(), spot, bid, ask, iv)
    if price > 0 and quote.is_stub and bid <= price <= ask:
        quote.bid = quote.ask = price
    return quote


def read_next_quote(event: Price, series: Series, known: Quote | None) -> Quote:
    """The same, but for a last price or an `iv` beside a bad market.

    Those are often old or a placeholder. They count only if the series has no other information,
    or was last priced in the same way.
    """
    quote = read_quote(event, series)
    has_no_sides = event.bid is None and event.ask is None
    if known is None or has_no_sides or (quote.bid == event.bid and not quote.is_stub):
        return quote
    good = known.best
    if not good.has_mid:
        return quote
    by_price = not good.is_stub and good.bid != good.event.bid
    price, iv = event.price if by_price else None, event.iv if good.is_stub else None
    sides = {"bid": event.bid or 0.0, "ask": event.ask or 0.0}
    return read_quote(replace(event, price=price, iv=iv, **sides), series)
