"""What a backtest's accounts hold on each day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Protocol

from msgspec.structs import replace

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.ledger import Collateral, LedgerEvent, Position, Positions
from ...schemas.reference import Account, Instrument, OptionClass, ReferenceEvent
from ...schemas.symbols import OptionSymbol, parse_option
from ..calendar import add_business_days
from ..history import History
from ..market.reference import Reference
from ..products.option import LONG_AGO, Series
from ..scenarios.history.names import kind_of
from .past_market import PastMarket

UNIT_BOOK = 1_000_000.0  # dollars


@dataclass(frozen=True)
class DayBooks:
    listings: list[ReferenceEvent]
    positions: dict[str, list[Position]]  # by account


class Books(Protocol):
    accounts: list[str]
    has_treasuries: bool
    has_options: bool

    def on(self, day: date, past: PastMarket) -> DayBooks: ...


def reference_of(listings: Sequence[ReferenceEvent]) -> Reference:
    reference = Reference()
    for listing in listings:
        reference.apply(listing)
    return reference


class UnitBooks:
    """Each name $1m long in one account and $1m short in another, rebalanced at every close."""

    def __init__(self, histories: Sequence[History], settings: ScenarioSettings) -> None:
        self._sides = {
            f"{history.symbol} {side}": (history.symbol, sign)
            for history in histories
            for side, sign in (("long", 1), ("short", -1))
        }
        self.accounts = list(self._sides)
        self.has_treasuries = self.has_options = False
        self._listings: list[ReferenceEvent] = [
            Account(ts=LONG_AGO, account=name, member=name, kind="firm") for name in self._sides
        ]
        for history in histories:
            kind = kind_of(history.symbol, settings)
            kind = "future" if (history.closes < 0).any() else kind
            if kind != "stock":
                listed = "index" if kind == "volatility" else kind
                self._listings.append(Instrument(ts=LONG_AGO, symbol=history.symbol, kind=listed))
        self._reference = reference_of(self._listings)

    def on(self, day: date, past: PastMarket) -> DayBooks:
        positions = {
            account: [Position(symbol=symbol, quantity=sign * UNIT_BOOK / abs(close))]
            for account, (symbol, sign) in self._sides.items()
            if (close := past.close(symbol, day, self._reference))
        }
        return DayBooks(self._listings, positions)


class HeldBooks:
    """A user's positions: the same contracts every day, each until it expires.

    With `restrike`, the day on which they were held, every day has that day's book afresh: the
    same time to expiry, the same strikes relative to the spot, and the same size in dollars.
    Collateral is left out, and so are dividends and splits, which adjusted closes include.
    """

    def __init__(self, events: Sequence[Message], restrike: date | None = None) -> None:
        if any(
            isinstance(e, LedgerEvent) and not isinstance(e, Positions | Collateral) for e in events
        ):
            raise Unusable("a backtest needs `positions` events; it cannot replay trades or loans")
        self._listings: list[ReferenceEvent] = [
            replace(event, ts=LONG_AGO + timedelta(microseconds=order))
            for order, event in enumerate(events)
            if isinstance(event, Account | OptionClass | Instrument)
        ]
        self._positions = {
            event.account: [replace(one, settlement_price=None) for one in event.positions]
            for event in events
            if isinstance(event, Positions)
        }
        self.accounts = list(self._positions)
        self._reference = reference_of(self._listings)
        self.has_treasuries = bool(self._reference.valued_off_the_curve())
        self.has_options = any(
            parse_option(one.symbol) for held in self._positions.values() for one in held
        )
        self._restrike = restrike
        for account in self.accounts:
            self._reference.account(account)

    def on(self, day: date, past: PastMarket) -> DayBooks:
        today = self._restrike or day
        live = {
            account: [one for one in positions if self._is_live(one.symbol, today)]
            for account, positions in self._positions.items()
        }
        if self._restrike is None:
            return DayBooks(self._listings, live)
        listings = [_moved(one, today, day, past) for one in self._listings]
        reference, restruck = reference_of(listings), {}
        for account, positions in live.items():
            growths = [self._growth(one.symbol, today, day, past, reference) for one in positions]
            if all(growths):
                pairs = zip(positions, growths, strict=True)
                restruck[account] = [_restruck(*pair, today, day) for pair in pairs]
        return DayBooks(listings, restruck)

    def _is_live(self, symbol: str, day: date) -> bool:
        contract = self._reference.contract(symbol)
        end = (
            contract.expiry
            if isinstance(contract, Series)
            else contract.expiry or contract.maturity
        )
        return end is None or end > day

    def _growth(
        self, symbol: str, held: date, day: date, past: PastMarket, moved: Reference
    ) -> float:
        """Its underlying's close on `day` over that on the day it was held; 0 if there is none."""
        underlying = self._reference.underlying_of(symbol)
        if self._reference.product(underlying).is_valued_off_the_curve:
            return 1.0
        then = past.close(underlying, held, self._reference)
        if not then:
            raise Unusable(f"{underlying} has no close on {held}, the day to restrike from")
        return abs((past.close(underlying, day, moved) or 0.0) / then)


def _restruck(position: Position, growth: float, held: date, day: date) -> Position:
    symbol = position.symbol
    if option := parse_option(symbol):
        expiry = add_business_days(day + (option.expiry - held) - timedelta(days=1), 1)
        strike = option.strike * growth
        if expiry.year < 2000 or not 0.001 <= strike < 100_000:
            raise Unusable(
                f"{symbol} restruck on {day} has no OSI symbol, which needs an expiry from 2000 "
                "and a strike under 100,000: give a later --from"
            )
        symbol = str(OptionSymbol(option.root, expiry, option.is_call, strike))
    quantity, released = position.quantity / growth, position.released / growth
    return Position(symbol=symbol, quantity=quantity, released=released)


def _moved(listing: ReferenceEvent, held: date, day: date, past: PastMarket) -> ReferenceEvent:
    """A future with a history by contract keeps its place on the curve, such as second month."""
    if not isinstance(listing, Instrument):
        return listing
    expiry, maturity, by = listing.expiry, listing.maturity, day - held
    if expiry and expiry > held and (contracts := past.futures.of(listing)):
        then, now = (contracts.expiries_from(one + timedelta(days=1)) for one in (held, day))
        if then.index(expiry) >= len(now):
            raise Unusable(
                f"{listing.symbol} cannot be restruck on {day}, when the history of "
                f"{contracts.root} has too few contracts: give an earlier --to"
            )
        return replace(listing, expiry=now[then.index(expiry)])
    return replace(listing, expiry=expiry and expiry + by, maturity=maturity and maturity + by)
