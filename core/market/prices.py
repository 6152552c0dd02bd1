"""Each underlying's ticks, the quotes of its options, and what they are carried at."""

import math
from collections import defaultdict
from collections.abc import Callable
from datetime import date

from msgspec import Struct

from ...schemas.fields import Session
from ...schemas.prices import Price, Rates
from ..calendar import new_york_date
from ..changes import ChangeLog
from ..pricing.curve import Curve
from ..products.known_symbols import MINI_INDICES, VIX, with_minis
from ..products.option import Series
from .reference import Reference
from .tape import Tape, Tick
from .volatility.carry import Carry, dividend_rows
from .volatility.surface import Quote, Surface


class PricesState(Struct, frozen=True, kw_only=True):
    """The part of a market's snapshot that `PriceBook` keeps."""

    rates: Rates | None
    ticks: dict[str, list[Tick]]
    quotes: list[tuple[Price, float | None]]  # each with its underlying's price at the time
    yields: dict[str, Tick]


class PriceBook:
    """It takes prices in the terms that hold today. `MarketData` restates older ones first."""

    def __init__(self, reference: Reference, changes: ChangeLog) -> None:
        self.reference, self.changes = reference, changes
        self.curve = Curve()
        self.in_use: set[str] = set()  # the roots and symbols behind what is quoted or held
        self._tapes: dict[str, Tape] = {}
        self._quotes: dict[str, dict[str, Quote]] = defaultdict(dict)  # by underlying, then series
        # Quotes that a tick may still precede.
        self._unanchored: dict[str, list[Quote]] = defaultdict(list)
        self._quoted: dict[str, Quote] = {}  # each underlying's latest quote
        self._yields: dict[str, Tick] = {}
        self._surfaces: dict[str, Surface] = {}

    # Taking events

    def set_rates(self, event: Rates) -> None:
        if self.curve.rates is None or event.ts >= self.curve.rates.ts:
            self.curve = Curve(event)
            self._recarry(*self._surfaces)
            self.changes.note(*self.reference.valued_off_the_curve())

    def apply(self, event: Price) -> None:
        time = event.ts.timestamp()
        contract = self.reference.contract(event.symbol)
        underlying = self.reference.underlying_of(event.symbol)
        if isinstance(contract, Series):
            # From its expiry on a quote has no volatility, and must not displace one that has.
            if time < contract.expires:
                self._quote(event)
        elif event.mid is not None:
            self.tick(underlying, Tick(time, event.mid))
        if event.dividend_yield is not None:
            known = self._yields.get(underlying)
            if known is None or time >= known.time:
                self._yields[underlying] = Tick(time, event.dividend_yield)
                if known is None or known.price != event.dividend_yield:
                    self._recarry(*with_minis(underlying))

    def tick(self, symbol: str, tick: Tick) -> None:
        newest = True
        if symbol in self._tapes:
            newest = self._tapes[symbol].add(tick)
        else:
            self._tapes[symbol] = Tape(tick)
        for underlying in with_minis(symbol):
            self.changes.note(underlying)
            quotes, latest = self._quotes.get(underlying, {}), self._quoted.get(underlying)
            if newest:
                waiting = self._unanchored.pop(underlying, ())
                affected = [one for one in waiting if quotes.get(one.event.symbol) is one]
            elif latest and latest.time >= tick.time:
                end = self._tapes[symbol].next_time(tick.time)
                affected = [one for one in quotes.values() if tick.time <= one.time < end]
            else:
                affected = []
            for quote in affected:
                before, quote.spot = quote.spot, math.nan
                self._anchor(underlying, quote)
                if quote.spot != before:
                    self._file(underlying, quote)

    def _quote(self, event: Price, spot: float = math.nan) -> None:
        underlying, time = self.reference.underlying_of(event.symbol), event.ts.timestamp()
        known = self._quotes[underlying].get(event.symbol)
        if known is not None and time < known.time:
            return
        quote = self._quotes[underlying][event.symbol] = Quote(event, time, spot)
        if underlying not in self._quoted:
            self.in_use.update(self.reference.lineage(underlying))
        if underlying not in self._quoted or time >= self._quoted[underlying].time:
            self._quoted[underlying] = quote
        self._anchor(underlying, quote)
        self._file(underlying, quote)

    def _anchor(self, underlying: str, quote: Quote) -> None:
        """Ties a quote to its underlying's price at its time, whichever of them came first."""
        stated = quote.event.underlying_price
        # Beside a VIX option, `underlying_price` is the index and not the future that it is on.
        if stated is not None and VIX not in self.reference.lineage(underlying)[1:]:
            quote.spot = stated
            return
        tape, scale = self._tape(underlying)
        undecided = tape is None or quote.time > tape.last.time
        if tape and (undecided or math.isnan(quote.spot)):
            quote.spot = scale * tape.price_at(quote.time)
        if undecided:
            waiting, live = self._unanchored[underlying], self._quotes[underlying]
            waiting.append(quote)
            if len(waiting) > 2 * len(live):
                waiting[:] = [one for one in waiting if live.get(one.event.symbol) is one]

    def _file(self, underlying: str, quote: Quote) -> None:
        self.changes.note(underlying)
        series = self.reference.contract(quote.event.symbol)
        assert isinstance(series, Series), "only options are quoted"
        self.watch(series)
        if underlying in self._surfaces:
            self._surfaces[underlying].quote(series, quote)

    def _recarry(self, *underlyings: str) -> None:
        for underlying in self._surfaces.keys() & underlyings:
            self._surfaces[underlying].set_carry(self._carry(underlying))
            self.changes.note(underlying)

    def watch(self, series: Series) -> None:
        """From now on, new terms for its class count as a change to everything."""
        self.in_use.add(series.root)

    def open_surface(self, underlying: str) -> Surface:
        """Starts to keep a surface up to date. Nobody solves the quotes of what nobody holds."""
        if underlying not in self._surfaces:
            self.in_use.update(self.reference.lineage(underlying))
            surface = self._surfaces[underlying] = Surface(self._carry(underlying))
            for symbol, quote in self._quotes[underlying].items():
                if isinstance(series := self.reference.contract(symbol), Series):
                    surface.quote(series, quote)
        return self._surfaces[underlying]

    def restate_ticks(self, symbol: str, restated: Callable[[Tick], Tick]) -> None:
        """After a corporate action. Call `refile` next."""
        tape = self._tapes.pop(symbol, None)
        for tick in map(restated, tape.ticks() if tape else ()):
            if symbol in self._tapes:
                self._tapes[symbol].add(tick)
            else:
                self._tapes[symbol] = Tape(tick)

    def refile(
        self, restated: Callable[[str, Price, float], tuple[Price, float]], oldest: float
    ) -> None:
        """Files the quotes afresh, after a change in what their symbols mean.

        `restated` takes a quote's underlying, the quote and its underlying's price at the time, and
        gives the last two in today's terms. Series that expired before `oldest` are dropped.
        """
        self.changes.note_all()
        filed = [
            (underlying, quote)
            for underlying, quotes in self._quotes.items()
            for quote in quotes.values()
        ]
        for table in (self._quotes, self._unanchored, self._quoted, self._surfaces, self.in_use):
            table.clear()
        for underlying, quote in filed:
            event, spot = restated(underlying, quote.event, quote.spot)
            series = self.reference.contract(event.symbol)
            if isinstance(series, Series) and not series.fault and series.expires >= oldest:
                self._quote(event, spot if series.underlying == underlying else math.nan)

    # Answering questions

    def _tape(self, symbol: str) -> tuple[Tape | None, float]:
        """A symbol's ticks and their scale. XSP, with none of its own, is a tenth of SPX."""
        if symbol not in self._tapes and symbol in MINI_INDICES:
            parent, scale = MINI_INDICES[symbol]
            return self._tapes.get(parent), scale
        return self._tapes.get(symbol), 1.0

    def spot(self, symbol: str) -> Tick | None:
        """The last tick, or else what the last quote on it said its price was."""
        tape, scale = self._tape(symbol)
        if tape:
            return Tick(tape.last.time, scale * tape.last.price)
        quote = self._quoted.get(symbol)
        return Tick(quote.time, quote.spot) if quote and not math.isnan(quote.spot) else None

    def last_news(self, symbol: str) -> float:
        """The time of an underlying's last tick or quote."""
        spot, quote = self.spot(symbol), self._quoted.get(symbol)
        return max(spot.time if spot else 0.0, quote.time if quote else 0.0)

    def recent_ticks(self, symbol: str) -> list[Tick]:
        """Its own, oldest first. The list must not be changed."""
        return self._tapes[symbol].recent if symbol in self._tapes else []

    def first_price(self, symbol: str) -> float | None:
        return self._tapes[symbol].first.price if symbol in self._tapes else None

    def fixing(self, symbol: str, on: date, session: Session) -> float | None:
        """The price at which the ticks would settle a session's expiries."""
        tape, scale = self._tape(symbol)
        if tape is None:
            spot = self.spot(symbol)
            return spot.price if spot and new_york_date(spot.time) <= on else None
        price = tape.fixing(on, session)
        return None if price is None else scale * price

    def priced(self) -> set[str]:
        return set(filter(self.spot, {*self._tapes, *self._quoted, *MINI_INDICES}))

    def _carry(self, symbol: str) -> Carry:
        schedule = self.reference.dividends.get(symbol)
        split_since = self.reference.split_since(symbol, schedule.ts) if schedule else 1.0
        parent = MINI_INDICES.get(symbol, (symbol,))[0]
        known = self._yields.get(symbol) or self._yields.get(parent)
        instrument = self.reference.instrument(symbol)
        return Carry(
            instrument,
            self.curve,
            known.price if known else instrument.coupon,
            dividend_rows(schedule, split_since),
        )

    def state(self) -> PricesState:
        return PricesState(
            rates=self.curve.rates,
            ticks={symbol: tape.ticks() for symbol, tape in self._tapes.items()},
            quotes=[
                (quote.event, None if math.isnan(quote.spot) else quote.spot)
                for quotes in self._quotes.values()
                for quote in quotes.values()
            ],
            yields=dict(self._yields),
        )

    def restore(self, state: PricesState) -> None:
        self.curve, self._yields = Curve(state.rates), dict(state.yields)
        for symbol, ticks in state.ticks.items():
            for tick in ticks:
                self.tick(symbol, tick)
        for event, spot in state.quotes:
            self._quote(event, math.nan if spot is None else spot)
