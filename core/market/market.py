"""The market as the reference events, prices and day closes so far have left it."""

from datetime import date, timedelta

from msgspec.structs import asdict, replace

from ...schemas.fields import Session
from ...schemas.operations import DayClose
from ...schemas.prices import Price, Rates, Settlement
from ...schemas.reference import ReferenceEvent, Split
from ..calendar import DAY, session_moment
from ..changes import ChangeLog
from ..pricing.curve import Curve
from ..products.known_symbols import MINI_INDICES, with_minis
from ..products.option import Series
from .checks import MarketEvent, check_market_event
from .prices import PriceBook
from .reference import Reference
from .state import MarketState
from .tape import Tick
from .volatility.surface import Surface

_KEPT = timedelta(days=14)  # settlements, and the quotes of expired series


class MarketData:
    def __init__(self) -> None:
        self.reference = Reference()
        self.clock = 0.0  # the latest event time, in seconds since the epoch
        self.last_close: date | None = None
        # Underlyings whose value may have changed; everything, if a contract in use has new terms.
        self.changes = ChangeLog()
        self.prices = PriceBook(self.reference, self.changes)
        self._marks: dict[str, Tick] = {}  # futures' last settlement prices
        self._settlements: dict[tuple[str, date, Session], Settlement] = {}

    # Taking events

    def apply(self, event: MarketEvent) -> None:
        check_market_event(event, self.reference)
        if isinstance(event, ReferenceEvent):
            # Reference data is often stamped when it was exported, so it does not move the clock.
            if not self.prices.in_use.isdisjoint(self.reference.apply(event)):
                self._relist([])
            self.advance(self.clock)
            return
        time = event.ts.timestamp()
        self.advance(time)
        if isinstance(event, Price):
            self._price(event, time)
        elif isinstance(event, Rates):
            self.prices.set_rates(event)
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
        self.prices.watch(series)

    def open_surface(self, underlying: str) -> Surface:
        return self.prices.open_surface(underlying)

    def _price(self, event: Price, time: float) -> None:
        for split in self.reference.splits:
            event = self._restated(event, split)
        self.prices.apply(event)
        if event.settlement_price is not None:
            underlying = self.reference.underlying_of(event.symbol)
            self._mark(underlying, Tick(time, event.settlement_price))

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
            self.changes.note(*with_minis(event.symbol))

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
        """Restates the prices, after some splits or a change in what symbols mean."""
        for split in splits:
            moment = split.ts.timestamp()
            self.prices.restate_ticks(
                split.symbol,
                lambda tick, moment=moment, ratio=split.ratio: (
                    Tick(tick.time, tick.price / ratio) if tick.time < moment else tick
                ),
            )

        def restated(underlying: str, quote: Price, spot: float) -> tuple[Price, float]:
            for split in splits:
                quote = self._restated(quote, split)
                if underlying == split.symbol and quote.ts < split.ts:
                    spot /= split.ratio
            return quote, spot

        self.prices.refile(restated, self.clock - _KEPT.days * DAY)

    # Answering questions

    @property
    def curve(self) -> Curve:
        return self.prices.curve

    def spot(self, symbol: str) -> Tick | None:
        return self.prices.spot(symbol)

    def last_news(self, symbol: str) -> float:
        return self.prices.last_news(symbol)

    def last_price(self, symbol: str) -> float | None:
        spot = self.spot(symbol)
        return spot.price if spot else None

    def fixing(self, symbol: str, on: date, session: Session) -> float | None:
        """The price that settles a session's expiries: the official one, or else the tape's."""
        if settlement := self._settlements.get((symbol, on, session)):
            return settlement.price
        parent, share = MINI_INDICES.get(symbol, (symbol, 1.0))
        official = self._settlements.get((parent, on, session))
        if official and not official.provisional:
            return share * official.price
        return self.prices.fixing(symbol, on, session)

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
        return self.prices.first_price(future)

    def priced(self) -> list[str]:
        """Every underlying that has a price or a settlement."""
        settled = (symbol for symbol, _, _ in self._settlements)
        return sorted({*self.prices.priced(), *settled})

    def state(self) -> MarketState:
        return MarketState(
            clock=self.clock,
            last_close=self.last_close,
            reference=self.reference.events(),
            marks=dict(self._marks),
            settlements=list(self._settlements.values()),
            **asdict(self.prices.state()),
        )

    @classmethod
    def restore(cls, state: MarketState) -> "MarketData":
        market = cls()
        for event in state.reference:
            market.reference.apply(event)
        market.advance(state.clock)
        market.last_close, market._marks = state.last_close, dict(state.marks)
        for settlement in state.settlements:
            market._settle(settlement)
        market.prices.restore(state)
        return market
