"""One account's book: its events put in order of event time, whatever order they came in.

Most events are trades later than everything else, and apply at once. After any other order of
arrival the entries are replayed from the base, which is the book as of a few closes ago.
"""

from bisect import bisect_right
from datetime import UTC, datetime

from msgspec import Struct
from msgspec.structs import replace

from ...schemas.errors import Unusable
from ...schemas.ledger import (
    Collateral,
    Exercise,
    LedgerEvent,
    Positions,
    Release,
    StockLoan,
    Trade,
    TradeCancel,
)
from ...schemas.operations import DayClose
from ...schemas.reference import Split
from ..calendar import new_york_date, session_moment
from ..changes import ChangeLog
from ..market.reference import Reference
from .holdings import Holdings

Entry = Trade | TradeCancel | Exercise | Positions | Release | DayClose
Order = tuple[float, int]

# Among events of one instant. A snapshot includes the trades of its own instant.
_RANKS = {Split: 0, Trade: 1, TradeCancel: 2, Exercise: 3, Positions: 4, Release: 5, DayClose: 6}
_START: Order = (0.0, 0)
_EVENING_SECONDS = 600


class BookState(Struct, frozen=True, kw_only=True):
    """A book as plain data, for a snapshot. The snapshot that holds it carries the version."""

    account: str
    base: Holdings
    base_time: float
    journal: list[Entry]
    collateral: Collateral | None
    loans: list[StockLoan]


class AccountBook:
    def __init__(self, account: str, reference: Reference, closes_kept: int) -> None:
        self.account = account
        self.collateral: Collateral | None = None
        self.loans: dict[str, StockLoan] = {}
        self.changes = ChangeLog()  # of symbols
        self._reference = reference
        self._closes_kept = closes_kept
        self._base, self._base_time = Holdings(), 0.0
        self._entries: dict[tuple[type, object], Entry] = {}
        self._holdings: Holdings | None = None  # None until the entries are replayed
        self._splits = 0  # how many there were at the last replay
        self._last_non_trade = self._latest = _START

    def compute_holdings(self) -> Holdings:
        """Replays the entries if an event or a split has left the last result out of date."""
        if self._holdings is None or self._splits != len(self._reference.splits):
            self._splits = len(self._reference.splits)
            self._holdings = self._replay(self._timeline())
        return self._holdings

    def _forget_holdings(self) -> None:
        self._holdings = None
        self.changes.note_all()

    def apply(self, event: LedgerEvent | DayClose) -> bool:
        """Takes an admitted event. Says whether it was news. Raises `Unusable`."""
        if isinstance(event, Collateral):
            return self._pledge(event)
        if isinstance(event, StockLoan):
            return self._lend(event)
        key = _key(event)
        if (known := self._entries.get(key)) is not None and _is_repeat(event, known):
            return False
        if event.ts.timestamp() <= self._base_time:
            if isinstance(event, DayClose):
                return False
            since = datetime.fromtimestamp(self._base_time, UTC)
            raise Unusable(
                f"too late: the book of {self.account!r} is final up to {since:%F %R} UTC, so "
                "this may be a repeat; if it is new, send it with today's `ts`"
            )
        if isinstance(event, Exercise):
            self._check_held(event)
        if isinstance(event, Positions) and not self._supersede(event):
            return False
        if isinstance(event, DayClose):
            event = self._trimmed(event)
        self._entries[key] = event
        self._absorb(event, replaces=known is not None)
        if isinstance(event, DayClose):
            self._compact()
        elif isinstance(event, TradeCancel) and (Trade, event.trade_id) not in self._entries:
            raise Unusable(
                f"account {self.account!r} has no trade {event.trade_id!r} to cancel; "
                "should that trade still arrive, it will be cancelled"
            )
        return True

    def _absorb(self, event: Entry, *, replaces: bool) -> None:
        """Updates the holdings in place where the order allows it."""
        order = self._order(event)
        if self._holdings is None or self._splits != len(self._reference.splits) or replaces:
            self._forget_holdings()
        elif isinstance(event, Trade | TradeCancel):
            trade = self._entries.get((Trade, event.trade_id))
            early_cancel = event is trade and (TradeCancel, event.trade_id) in self._entries
            if order < self._last_non_trade or early_cancel:
                self._forget_holdings()
            elif isinstance(trade, Trade):
                symbol = self._step(self._holdings, event)
                self._latest = max(self._latest, order)
                if symbol:
                    self.changes.note(symbol)
        elif order > self._latest:
            self._step(self._holdings, event)
            self._last_non_trade = self._latest = order
            self.changes.note_all()
        else:
            self._forget_holdings()

    def _order(self, event: Entry | Split) -> Order:
        time = event.ts
        if isinstance(event, TradeCancel):
            time = max(time, self._entries.get((Trade, event.trade_id), event).ts)
        return time.timestamp(), _RANKS[type(event)]

    def _timeline(self) -> list[Entry | Split]:
        events = sorted([*self._entries.values(), *self._reference.splits], key=self._order)
        return events[bisect_right(events, (self._base_time, len(_RANKS)), key=self._order) :]

    def _replay(self, timeline: list[Entry | Split]) -> Holdings:
        holdings = self._base.copy()
        self._last_non_trade = self._latest = _START
        for event in timeline:
            self._step(holdings, event)
            self._latest = self._order(event)
            if not isinstance(event, Trade | TradeCancel):
                self._last_non_trade = self._latest
        return holdings

    def _step(self, holdings: Holdings, event: Entry | Split) -> str | None:
        """Applies one entry. For a trade or a cancel, returns the symbol that it changed."""
        reference = self._reference
        match event:
            case Trade():
                holdings.trade(event, reference)
                return event.symbol
            case TradeCancel():
                if isinstance(trade := self._entries.get((Trade, event.trade_id)), Trade):
                    trade = self._restated(trade, event.ts)
                    holdings.trade(trade, reference, undo=True)
                    return trade.symbol
            case Exercise():
                holdings.exercise(event, reference)
            case Positions():
                holdings.replace_all(event, reference)
            case Release():
                holdings.release(event)
            case Split():
                holdings.split(event, reference)
            case DayClose():
                gross = reference.account(self.account).kind == "customer"
                holdings.close(event, reference, gross=gross)
        return None

    def _restated(self, trade: Trade, until: datetime) -> Trade:
        for split in self._reference.splits:
            if trade.ts < split.ts <= until:
                symbol, ratio = self._reference.restate(trade.symbol, split)
                quantity, price = trade.quantity * ratio, trade.price / ratio
                trade = replace(trade, symbol=symbol, quantity=quantity, price=price)
        return trade

    def _check_held(self, event: Exercise) -> None:
        holdings = self.compute_holdings()
        if self._order(event) < self._latest:
            earlier = [one for one in self._timeline() if self._order(one) <= self._order(event)]
            holdings = self._replay(earlier)
            self._forget_holdings()
        line = holdings.lines.get(event.symbol)
        held = line.gross[event.quantity < 0] if line else 0.0
        if held < abs(event.quantity):
            side = "long" if event.quantity > 0 else "short"
            raise Unusable(
                f"{self.account!r} is {side} {held:g} of {event.symbol}, "
                f"fewer than the {abs(event.quantity):g} exercised or assigned"
            )

    def _supersede(self, snapshot: Positions) -> bool:
        """Keeps only the last snapshot of a stretch. Says whether this is it."""
        entries = self._entries.items()
        others = [(key, one) for key, one in entries if isinstance(one, Positions | DayClose)]
        closes = [one.ts for _, one in others if isinstance(one, DayClose)]
        stretch = _stretch(snapshot.ts, closes)
        for key, other in others:
            if isinstance(other, Positions) and _stretch(other.ts, closes) == stretch:
                if other.ts > snapshot.ts:
                    return False
                del self._entries[key]
                self._forget_holdings()
        return True

    def _trimmed(self, close: DayClose) -> DayClose:
        """A close with only the prices that this book can need."""
        symbols = set(self.compute_holdings().lines)
        symbols.update(one.symbol for one in self._entries.values() if isinstance(one, Trade))
        needed = {self._reference.underlying_of(symbol) for symbol in symbols}
        return replace(close, settlements=[s for s in close.settlements if s.symbol in needed])

    def _compact(self) -> None:
        """Moves what is older than the closes kept into the base, so that memory stays bounded."""
        closes = sorted(one.ts for one in self._entries.values() if isinstance(one, DayClose))
        if len(closes) <= self._closes_kept:
            return
        cut = closes[-self._closes_kept - 1].timestamp()
        old = [event for event in self._timeline() if self._order(event)[0] <= cut]
        self._base, self._base_time = self._replay(old), cut
        self._forget_holdings()
        since = self.collateral.ts.timestamp() if self.collateral else cut
        self._base.settled = [close for close in self._base.settled if close[0] >= min(since, cut)]
        self.loans = {
            name: loan
            for name, loan in self.loans.items()
            if loan.quantity or loan.cash or loan.ts.timestamp() > cut
        }
        # A trade in the base is remembered for as long as its cancel is not in the base too.
        later = {key for key, event in self._entries.items() if self._order(event)[0] > cut}
        later |= {(Trade, name) for kind, name in later if kind is TradeCancel}
        self._entries = {key: event for key, event in self._entries.items() if key in later}

    def _pledge(self, event: Collateral) -> bool:
        known = self.collateral
        if known is not None and (event.ts < known.ts or event == known):
            return False
        self.collateral = event
        securities = [*event.securities, *(known.securities if known else ())]
        self.changes.note(*(security.symbol for security in securities))
        return True

    def _lend(self, event: StockLoan) -> bool:
        known = self.loans.get(event.loan_id)
        if known is not None and (event.ts < known.ts or event == known):
            return False
        self.loans[event.loan_id] = event
        self.changes.note(event.symbol, (known or event).symbol)
        return True

    def has_closed(self, close: DayClose) -> bool:
        return _key(close) in self._entries or close.ts.timestamp() <= self._base_time

    def copy(self) -> "AccountBook":
        return AccountBook.restore(self.state(), self._reference, self._closes_kept)

    def state(self) -> BookState:
        return BookState(
            account=self.account,
            base=self._base,
            base_time=self._base_time,
            journal=list(self._entries.values()),
            collateral=self.collateral,
            loans=list(self.loans.values()),
        )

    @classmethod
    def restore(cls, state: BookState, reference: Reference, closes_kept: int) -> "AccountBook":
        book = cls(state.account, reference, closes_kept)
        book._base, book._base_time = state.base, state.base_time
        book._entries = {_key(event): event for event in state.journal}
        book.collateral = state.collateral
        book.loans = {loan.loan_id: loan for loan in state.loans}
        return book


def _stretch(ts: datetime, closes: list[datetime]) -> tuple[object, ...]:
    """A span of time with no expiry or close in it. A close may yet arrive for the evening, so
    that is cut fine."""
    time = ts.timestamp()
    day = new_york_date(time)
    evening = max((time - session_moment(day, "pm")) // _EVENING_SECONDS, -1)
    return day, time < session_moment(day, "am"), evening, sum(close < ts for close in closes)


def _key(event: Entry) -> tuple[type, object]:
    match event:
        case Trade() | TradeCancel():
            return type(event), event.trade_id
        case Exercise():
            return Exercise, event.exercise_id
        case Positions():
            return Positions, event.ts
        case Release():
            return Release, (event.symbol, event.ts)
        case DayClose():
            return DayClose, event.date


def _is_repeat(event: Entry, known: Entry) -> bool:
    """A resend may carry a new `ts` or new stamps. One id with two contents is refused."""
    if isinstance(event, Positions | Release):
        return event == known
    if isinstance(event, Trade | Exercise) and isinstance(known, Trade | Exercise):
        same = (event.symbol, event.quantity) == (known.symbol, known.quantity)
        if not same or (isinstance(event, Trade) and replace(event, ts=known.ts) != known):
            raise Unusable(
                f"id {_key(event)[1]!r} was already used in account {event.account!r}, "
                f"for {known.quantity:g} of {known.symbol} on other terms"
            )
    return True
