"""The market as the reference events, prices and day closes so far have left it."""

import math
from collections import defaultdict
from datetime import date, timedelta

from msgspec.structs import replace

from ...schemas.fields import Session
from ...schemas.operations import DayClose
from ...schemas.prices import Price, Rates, Settlement
from ...schemas.reference import ReferenceEvent, Split
from ..calendar import DAY, new_york_date, session_moment
from ..changes import ChangeLog
from ..pricing.curve import Curve
from ..products.known_symbols import MINI_INDICES, VIX
from ..products.option import Series
from .carry import Carry, dividend_rows
from .checks import MarketEvent, check_market_event
from .reference import Reference
from .state import MarketState
from .surface import Quote, Surface
from .tape import Tape, Tick

_KEPT = timedelta(days=14)  # settlements, and the quotes of expired series


class MarketData:
    def __init__(self) -> None:
        self.reference = Reference()
        self.clock = 0.0  # the latest event time, in seconds since the epoch
        self.curve = Curve()
        self.last_close: date | None = None
        # Underlyings whose value may have changed; everything, if a contract in use has new terms.
        self.changes = ChangeLog()
        self._in_use: set[str] = set()  # the roots and symbols behind what is quoted or held
        self._tapes: dict[str, Tape] = {}
        self._quotes: dict[str, dict[str, Quote]] = defaultdict(dict)  # by underlying, then series
        # Quotes that a tick may still precede.
        self._unanchored: dict[str, list[Quote]] = defaultdict(list)
        self._quoted: dict[str, Quote] = {}  # each underlying's latest quote
        self._yields: dict[str, Tick] = {}
        self._marks: dict[str, Tick] = {}  # futures' last settlement prices
        self._settlements: dict[tuple[str, date, Session], Settlement] = {}
        self._surfaces: dict[str, Surface] = {}

    # Taking events

    def apply(self, event: MarketEvent) -> None:
        check_market_event(event, self.reference)
        if isinstance(event, ReferenceEvent):
            # Reference data is often stamped when it was exported, so it does not move the clock.
            if not self._in_use.isdisjoint(self.reference.apply(event)):
                self._relist([])
            self.advance(self.clock)
            return
        time = event.ts.timestamp()
        self.advance(time)
        if isinstance(event, Price):
            self._price(event, time)
        elif isinstance(event, Rates):
            if self.curve.rates is None or event.ts >= self.curve.rates.ts:
                self.curve = Curve(event)
                self._recarry(*self._surfaces)
                self.changes.note(*self.reference.valued_off_the_curve())
        elif isinstance(event, Settlement):
            self._settle(event)
        else:
            self._close(event)

    def advance(self, time: float) -> None:
        """Moves the clock, never backwards."""
        self.clock = max(self.clock, time)
        if splits := self.reference.start_splits(self.clock):
            self._relist(splits)

    def watch(self, series: Series) -> None:
        """From now on, new terms for its class count as a change to everything."""
        self._in_use.add(series.root)

    def open_surface(self, underlying: str) -> Surface:
        """Starts to keep a surface up to date. Nobody solves the quotes of what nobody holds."""
        if underlying not in self._surfaces:
            self._in_use.update(self.reference.lineage(underlying))
            surface = self._surfaces[underlying] = Surface(self._carry(underlying))
            for symbol, quote in self._quotes[underlying].items():
                if isinstance(series := self.reference.contract(symbol), Series):
                    surface.quote(series, quote)
        return self._surfaces[underlying]

    def _price(self, event: Price, time: float) -> None:
        for split in self.reference.splits:
            event = self._restated(event, split)
        contract = self.reference.contract(event.symbol)
        underlying = self.reference.underlying_of(event.symbol)
        if isinstance(contract, Series):
            # From its expiry on a quote has no volatility, and must not displace one that has.
            if time < contract.expires:
                self._quote(event)
        elif event.mid is not None:
            self._tick(underlying, Tick(time, event.mid))
        if event.settlement_price is not None:
            self._mark(underlying, Tick(time, event.settlement_price))
        if event.dividend_yield is not None:
            known = self._yields.get(underlying)
            if known is None or time >= known.time:
                self._yields[underlying] = Tick(time, event.dividend_yield)
                if known is None or known.price != event.dividend_yield:
                    self._recarry(*_with_minis(underlying))

    def _tick(self, symbol: str, tick: Tick) -> None:
        newest = True
        if symbol in self._tapes:
            newest = self._tapes[symbol].add(tick)
        else:
            self._tapes[symbol] = Tape(tick)
        for underlying in _with_minis(symbol):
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
            self._in_use.update(self.reference.lineage(underlying))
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

    def _mark(self, symbol: str, mark: Tick) -> None:
        known = self._marks.get(symbol)
        if known is None or mark.time >= known.time:
            self._marks[symbol] = mark
            self.changes.note(symbol)

    def _settle(self, event: Settlement) -> None:
        key = (event.symbol, event.date, event.session)
        known = self._settlements.get(key)
        if known is None or (not event.provisional, event.ts) >= (not known.provisional, known.ts):
            self._settlements[key] = event
            self.changes.note(*_with_minis(event.symbol))

    def _close(self, event: DayClose) -> None:
        for settlement in event.settlements:
            self._settle(settlement)
            is_marked = self.reference.product(settlement.symbol).is_marked_daily
            if is_marked and (settlement.date, settlement.session) == (event.date, "pm"):
                self._mark(settlement.symbol, Tick(event.ts.timestamp(), settlement.price))
        if self.last_close is not None and event.date <= self.last_close:
            return
        self.last_close, oldest = event.date, event.date - _KEPT
        self._settlements = {
            key: kept for key, kept in self._settlements.items() if kept.date >= oldest
        }
        # Starting each day from the quotes alone keeps expired series from piling up.
        self.reference.forget_contracts()
        self._relist([])

    def _restated(self, event: Price, split: Split) -> Price:
        """A price from before a split, in the terms that hold after it."""
        if event.ts >= split.ts or self.reference.underlying_of(event.symbol) != split.symbol:
            return event
        symbol, ratio = self.reference.restate(event.symbol, split)
        ratios = {"price": ratio, "bid": ratio, "ask": ratio, "underlying_price": split.ratio}
        prices = {name: getattr(event, name) for name in ratios}
        prices = {name: price / ratios[name] for name, price in prices.items() if price is not None}
        return replace(event, symbol=symbol, **prices)

    def _relist(self, splits: list[Split]) -> None:
        """Files the quotes afresh, after a change in what their symbols mean."""
        self.changes.note_all()
        filed = [
            (underlying, quote)
            for underlying, quotes in self._quotes.items()
            for quote in quotes.values()
        ]
        for table in (self._quotes, self._unanchored, self._quoted, self._surfaces, self._in_use):
            table.clear()
        for split in splits:
            tape = self._tapes.pop(split.symbol, None)
            for time, price in tape.ticks() if tape else ():
                ratio = split.ratio if time < split.ts.timestamp() else 1.0
                self._tick(split.symbol, Tick(time, price / ratio))
        for underlying, quote in filed:
            event, spot = quote.event, quote.spot
            for split in splits:
                event = self._restated(event, split)
                if underlying == split.symbol and event.ts < split.ts:
                    spot /= split.ratio
            series, oldest = self.reference.contract(event.symbol), self.clock - _KEPT.days * DAY
            if isinstance(series, Series) and not series.fault and series.expires >= oldest:
                self._quote(event, spot if series.underlying == underlying else math.nan)

    def _recarry(self, *underlyings: str) -> None:
        for underlying in self._surfaces.keys() & underlyings:
            self._surfaces[underlying].set_carry(self._carry(underlying))
            self.changes.note(underlying)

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

    def last_price(self, symbol: str) -> float | None:
        spot = self.spot(symbol)
        return spot.price if spot else None

    def last_news(self, symbol: str) -> float:
        """The time of an underlying's last tick or quote."""
        spot, quote = self.spot(symbol), self._quoted.get(symbol)
        return max(spot.time if spot else 0.0, quote.time if quote else 0.0)

    def fixing(self, symbol: str, on: date, session: Session) -> float | None:
        """The price that settles a session's expiries: the official one, or else the tape's."""
        if settlement := self._settlements.get((symbol, on, session)):
            return settlement.price
        parent, share = MINI_INDICES.get(symbol, (symbol, 1.0))
        official = self._settlements.get((parent, on, session))
        if official and not official.provisional:
            return share * official.price
        tape, scale = self._tape(symbol)
        if tape is None:
            spot = self.spot(symbol)
            return spot.price if spot and new_york_date(spot.time) <= on else None
        price = tape.fixing(on, session)
        return None if price is None else scale * price

    def is_settled(self, symbol: str, on: date, session: Session) -> bool:
        parent = MINI_INDICES.get(symbol, (symbol,))[0]
        return any((one, on, session) in self._settlements for one in (symbol, parent))

    def is_fixed(self, symbol: str, on: date, session: Session, tolerance: float) -> bool:
        """Whether the session has a settlement, or a tick no more than `tolerance` seconds early.

        The clock alone fixes nothing: a silent feed or a misdated event must not end a risk.
        """
        tick = self.spot(symbol)
        ticked = tick is not None and tick.time >= session_moment(on, session) - tolerance
        return ticked or self.is_settled(symbol, on, session)

    def mark(self, future: str) -> float | None:
        """Where a future's variation starts: its last settlement, or else its first price."""
        if future in self._marks:
            return self._marks[future].price
        return self._tapes[future].first.price if future in self._tapes else None

    def priced(self) -> list[str]:
        """Every underlying that has a price or a settlement."""
        settled = (symbol for symbol, _, _ in self._settlements)
        return sorted({*filter(self.spot, {*self._tapes, *self._quoted, *MINI_INDICES}), *settled})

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

    def state(self) -> MarketState:
        return MarketState(
            clock=self.clock,
            last_close=self.last_close,
            reference=self.reference.events(),
            rates=self.curve.rates,
            ticks={symbol: tape.ticks() for symbol, tape in self._tapes.items()},
            quotes=[
                (quote.event, None if math.isnan(quote.spot) else quote.spot)
                for quotes in self._quotes.values()
                for quote in quotes.values()
            ],
            yields=dict(self._yields),
            marks=dict(self._marks),
            settlements=list(self._settlements.values()),
        )

    @classmethod
    def restore(cls, state: MarketState) -> "MarketData":
        market = cls()
        for event in state.reference:
            market.reference.apply(event)
        market.advance(state.clock)
        market.last_close, market.curve = state.last_close, Curve(state.rates)
        market._yields, market._marks = dict(state.yields), dict(state.marks)
        for settlement in state.settlements:
            market._settle(settlement)
        for symbol, ticks in state.ticks.items():
            for tick in ticks:
                market._tick(symbol, tick)
        for event, spot in state.quotes:
            market._quote(event, math.nan if spot is None else spot)
        return market


def _with_minis(symbol: str) -> list[str]:
    """An index's ticks, yield and settlements are also those of its fractions."""
    return [symbol, *(mini for mini, (parent, _) in MINI_INDICES.items() if parent == symbol)]
