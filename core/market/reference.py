"""Who is who and what is listed: the latest of each reference event."""

import math
from datetime import datetime
from typing import Any

from msgspec.structs import replace

from ...schemas.errors import Unusable
from ...schemas.fields import Session
from ...schemas.reference import (
    Account,
    Dividends,
    Instrument,
    Member,
    OptionClass,
    ReferenceEvent,
    Split,
)
from ...schemas.symbols import OptionSymbol, parse_option
from ..calendar import new_york_date
from ..products import option as options
from ..products.known_symbols import INDICES, VIX, default_kind
from ..products.option import LONG_AGO, Series
from ..products.product import Product
from ..products.registry import product_of


class Reference:
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.accounts: dict[str, Account] = {}
        self.dividends: dict[str, Dividends] = {}
        self.splits: list[Split] = []  # those in effect, oldest first
        self._classes: dict[str, OptionClass] = {}
        self._instruments: dict[str, Instrument] = {}
        self._announced: dict[tuple[str, Any], Split] = {}
        self._contracts: dict[str, Series | Instrument] = {}  # a cache, which changes no answer
        self.membership_version = 0  # rises when a member or an account changes

    def apply(self, event: ReferenceEvent) -> list[str]:
        """Returns the roots and symbols whose meaning the event changes."""
        self.check(event)
        redefined: list[str | None] = []
        match event:
            case Member():
                self.membership_version += _keep_latest(self.members, event.member, event)
            case Account():
                self.membership_version += _keep_latest(self.accounts, event.account, event)
            case OptionClass():
                if _keep_latest(self._classes, event.root, event):
                    redefined = [event.root]
            case Instrument():
                if _keep_latest(self._instruments, event.symbol, event):
                    redefined = [event.symbol, product_of(event).follows(event)]
            case Dividends():
                if _keep_latest(self.dividends, event.symbol, event):
                    redefined = [event.symbol]
            case Split():
                # A stock splits once in a day, so a resend with a new stamp is no second split.
                self._announced.setdefault(_split_key(event), event)
        if redefined:
            self.forget_contracts()
        return [name for name in redefined if name]

    def check(self, event: ReferenceEvent) -> None:
        if isinstance(event, OptionClass) and parse_option(event.underlying):
            raise Unusable(f"the underlying of {event.root} cannot be an option")
        if isinstance(event, Instrument | Dividends | Split) and parse_option(event.symbol):
            raise Unusable(f"{event.symbol} is an option; describe it with `option_class`")
        if (
            isinstance(event, Instrument)
            and event.leverage
            and not product_of(event).follows(event)
        ):
            raise Unusable(f"{event.symbol} has a `leverage`, so it needs an `underlying`")
        if isinstance(event, Split):
            known = self._announced.get(_split_key(event), event)
            if known.ratio != event.ratio:
                raise Unusable(f"{event.symbol} already has a split of {known.ratio:g} that day")

    def events(self) -> list[ReferenceEvent]:
        tables = (self.members, self.accounts, self._classes, self._instruments, self.dividends)
        return [event for table in (*tables, self._announced) for event in table.values()]

    def announced_splits(self, symbol: str) -> list[Split]:
        """In effect or still to come."""
        return [split for split in self._announced.values() if split.symbol == symbol]

    def start_splits(self, clock: float) -> list[Split]:
        """Puts into effect, and returns, the announced splits whose time has come."""
        if len(self.splits) == len(self._announced):
            return []
        due = [
            split
            for split in self._announced.values()
            if split.ts.timestamp() <= clock and split not in self.splits
        ]
        if due:
            self.splits = sorted(self.splits + due, key=lambda split: split.ts)
            self.forget_contracts()
        return sorted(due, key=lambda split: split.ts)

    def forget_contracts(self) -> None:
        self._contracts.clear()

    def account(self, name: str) -> Account:
        if name not in self.accounts:
            raise Unusable(f"unknown account {name!r}: send its `account` event first")
        return self.accounts[name]

    def group_of(self, account: str) -> str:
        """A member that was never described is a group of its own."""
        member = self.account(account).member
        return self.members[member].group_name if member in self.members else member

    def instrument(self, symbol: str) -> Instrument:
        listed = self._instruments.get(symbol)
        return listed or Instrument(ts=LONG_AGO, symbol=symbol, kind=default_kind(symbol))

    def product(self, symbol: str) -> Product:
        contract = self.contract(symbol)
        return options.PRODUCT if isinstance(contract, Series) else product_of(contract)

    def valued_off_the_curve(self) -> list[str]:
        listed = self._instruments.items()
        return [symbol for symbol, one in listed if product_of(one).is_valued_off_the_curve]

    def sessions(self, underlying: str) -> tuple[Session, ...]:
        """When anything on an underlying can settle."""
        on_it = (one for one in self._classes.values() if one.underlying == underlying)
        is_am = underlying in INDICES or self.product(underlying).can_settle_at_the_open
        return ("am", "pm") if is_am or any(one.settlement == "am" for one in on_it) else ("pm",)

    def contract(self, symbol: str) -> Series | Instrument:
        contract = self._contracts.get(symbol)
        if contract is None:
            option = parse_option(symbol)
            contract = self._series(option) if option else self.instrument(symbol)
            self._contracts[symbol] = contract
        return contract

    def multiplier(self, symbol: str) -> float:
        """Dollars for one point of a symbol's price."""
        contract = self.contract(symbol)
        if isinstance(contract, Series):
            return contract.multiplier
        return product_of(contract).multiplier(contract)

    def underlying_of(self, symbol: str) -> str:
        contract = self.contract(symbol)
        return contract.underlying if isinstance(contract, Series) else symbol

    def lineage(self, symbol: str) -> list[str]:
        """A symbol, then what it follows, and so on: ESH8, SPX. The last is its fundamental."""
        line = [symbol]
        while parent := self._follows(line[-1]):
            if parent in line:
                break
            line.append(parent)
        return line

    def leverage(self, symbol: str, to: str | None = None) -> float:
        """How many times it moves with something in its lineage; by default its fundamental."""
        lineage = self.lineage(symbol)
        steps = map(self.instrument, lineage[: lineage.index(to or lineage[-1])])
        return math.prod(product_of(one).leverage(one) for one in steps)

    def _follows(self, symbol: str) -> str | None:
        instrument = self.instrument(symbol)
        return product_of(instrument).follows(instrument)

    def is_single_name(self, symbol: str) -> bool:
        """Whether the stress add-ons take it for a single stock. An index's fund is not one."""
        fundamental = self.lineage(symbol)[-1]
        if fundamental != symbol and fundamental not in self._instruments:
            return self.product(symbol).follows_a_company and fundamental not in INDICES
        return self.product(fundamental).is_single_name

    def _option_class(self, root: str) -> OptionClass:
        listed = self._classes.get(root) or options.default_class(root)
        for split in self.splits:
            if split.ts > listed.ts:
                listed = options.class_after(listed, split, described=root in self._classes)
        return listed

    def _series(self, option: OptionSymbol) -> Series:
        listed = self._option_class(option.root)
        underlying = self.instrument(listed.underlying)
        if underlying.symbol == VIX:
            # A VIX option settles with the VIX future of its date, so that future is its forward.
            for future in self._instruments.values():
                if future.expiry == option.expiry and self._follows(future.symbol) == VIX:
                    multiplier = listed.multiplier or 100.0
                    listed = replace(listed, multiplier=multiplier, delivery="cash")
                    underlying = self.instrument(future.symbol)
        return options.series_of(option, listed, underlying)

    def split_since(self, symbol: str, moment: datetime) -> float:
        """How many of today's shares one share of that moment has become."""
        return math.prod(s.ratio for s in self.splits if s.symbol == symbol and s.ts > moment)

    def restate(self, symbol: str, split: Split) -> tuple[str, float]:
        """What a symbol becomes in a split, and how many of those there are for one."""
        option = parse_option(symbol)
        if option is None:
            instrument = self.instrument(symbol)
            return symbol, product_of(instrument).units_after(instrument, split)
        option, ratio = options.symbol_after(option, self._option_class(option.root), split)
        return str(option), ratio


def _split_key(split: Split) -> tuple[str, Any]:
    return split.symbol, new_york_date(split.ts.timestamp())


def _keep_latest(table: dict[str, Any], key: str, event: ReferenceEvent) -> bool:
    """Stores `event` unless a later one is there. Says whether anything but its time is new."""
    known = table.get(key)
    if known is not None and known.ts > event.ts:
        return False
    table[key] = event
    return known is None or replace(known, ts=event.ts) != event
