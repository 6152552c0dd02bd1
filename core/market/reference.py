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
from ..products.known_symbols import INDICES
from ..products.option import (
    Series,
    default_class,
    default_instrument,
    multiplier_of,
    series_of,
    what_it_follows,
)


class Reference:
    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.accounts: dict[str, Account] = {}
        self.dividends: dict[str, Dividends] = {}
        self.splits: list[Split] = []  # those in effect, oldest first
        self._classes: dict[str, OptionClass] = {}
        self._instruments: dict[str, Instrument] = {}
        self._announced: dict[tuple[str, Any], Split] = {}
        self._contracts: dict[str, Series | Instrument] = {}
        self._consulted: set[str] = set()  # roots and symbols behind `_contracts`
        self.edition = 0  # rises when a contract already in use changes its meaning
        self.membership_version = 0  # rises when a member or an account changes

    def apply(self, event: ReferenceEvent) -> None:
        self.check(event)
        match event:
            case Member():
                self.membership_version += _keep_latest(self.members, event.member, event)
            case Account():
                self.membership_version += _keep_latest(self.accounts, event.account, event)
            case OptionClass():
                if _keep_latest(self._classes, event.root, event):
                    self._redefine(event.root)
            case Instrument():
                if _keep_latest(self._instruments, event.symbol, event):
                    self._redefine(event.symbol, what_it_follows(event))
            case Dividends():
                if _keep_latest(self.dividends, event.symbol, event):
                    self._redefine(event.symbol)
            case Split():
                # A stock splits once in a day, so a resend with a new stamp is no second split.
                self._announced.setdefault(_split_key(event), event)

    def check(self, event: ReferenceEvent) -> None:
        if isinstance(event, OptionClass) and parse_option(event.underlying):
            raise Unusable(f"the underlying of {event.root} cannot be an option")
        if isinstance(event, Instrument | Dividends | Split) and parse_option(event.symbol):
            raise Unusable(f"{event.symbol} is an option; describe it with `option_class`")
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
        self._consulted.clear()
        self.edition += 1

    def _redefine(self, *names: str | None) -> None:
        if not self._consulted.isdisjoint(names):
            self.forget_contracts()

    def account(self, name: str) -> Account:
        if name not in self.accounts:
            raise Unusable(f"unknown account {name!r}: send its `account` event first")
        return self.accounts[name]

    def group_of(self, account: str) -> str:
        """A member that was never described is a group of its own."""
        member = self.account(account).member
        return self.members[member].group_name if member in self.members else member

    def instrument(self, symbol: str) -> Instrument:
        self._consulted.add(symbol)
        return self._instruments.get(symbol) or default_instrument(symbol)

    def treasuries(self) -> list[str]:
        return [symbol for symbol, one in self._instruments.items() if one.kind == "treasury"]

    def sessions(self, underlying: str) -> tuple[Session, ...]:
        """When anything on an underlying can settle."""
        on_it = (one for one in self._classes.values() if one.underlying == underlying)
        is_am = underlying in INDICES or self.instrument(underlying).kind in ("index", "future")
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
        return contract.multiplier if isinstance(contract, Series) else multiplier_of(contract)

    def underlying_of(self, symbol: str) -> str:
        contract = self.contract(symbol)
        return contract.underlying if isinstance(contract, Series) else symbol

    def lineage(self, symbol: str) -> list[str]:
        """A symbol, then what it follows, and so on: ESH8, SPX. The last is its fundamental."""
        line = [symbol]
        while parent := what_it_follows(self.instrument(line[-1])):
            if parent in line:
                break
            line.append(parent)
        return line

    def is_single_name(self, symbol: str) -> bool:
        """Whether the stress add-ons take it for a single stock. An index's fund is not one."""
        fundamental = self.instrument(self.lineage(symbol)[-1])
        if fundamental.symbol != symbol and fundamental.symbol not in self._instruments:
            # What a future follows may be only the name of a risk factor, such as CL.
            return self.instrument(symbol).kind != "future" and fundamental.symbol not in INDICES
        return fundamental.kind in ("stock", "etf")

    def _option_class(self, root: str) -> OptionClass:
        self._consulted.add(root)
        listed = self._classes.get(root) or default_class(root)
        for split in self.splits:
            if split.ts <= listed.ts:
                continue
            if root == adjusted_root(split) and root not in self._classes:
                listed = replace(default_class(split.symbol), root=root, ts=split.ts)
                listed = replace(listed, deliverable_shares=100 * split.ratio)
            elif listed.underlying == split.symbol and not _is_restruck(listed, split):
                shares = listed.deliverable_shares or listed.multiplier or 100.0
                listed = replace(listed, deliverable_shares=shares * split.ratio)
        return listed

    def _series(self, option: OptionSymbol) -> Series:
        listed = self._option_class(option.root)
        underlying = self.instrument(listed.underlying)
        if underlying.symbol == "VIX":
            # A VIX option settles with the VIX future of its date, so that future is its forward.
            for future in self._instruments.values():
                if what_it_follows(future) == "VIX" and future.expiry == option.expiry:
                    multiplier = listed.multiplier or 100.0
                    listed = replace(listed, multiplier=multiplier, delivery="cash")
                    underlying = self.instrument(future.symbol)
        return series_of(option, listed, underlying)

    def split_since(self, symbol: str, moment: datetime) -> float:
        """How many of today's shares one share of that moment has become."""
        return math.prod(s.ratio for s in self.splits if s.symbol == symbol and s.ts > moment)

    def restate(self, symbol: str, split: Split) -> tuple[str, float]:
        """What a symbol becomes in a split, and how many of those there are for one."""
        option = parse_option(symbol)
        if option is None:
            return symbol, split.ratio if symbol == split.symbol else 1.0
        listed = self._option_class(option.root)
        if listed.underlying != split.symbol or not _is_restruck(listed, split):
            return symbol, 1.0
        if adjusted := adjusted_root(split):
            return str(option._replace(root=adjusted)), 1.0
        strike = max(round(option.strike / split.ratio + 1e-9, 2), 0.01)
        return str(option._replace(strike=strike)), split.ratio


def adjusted_root(split: Split) -> str | None:
    """A whole split multiplies contracts and divides strikes; any other makes a new root."""
    if split.ratio.is_integer():
        return None
    return split.new_root or f"{split.symbol[:5]}1"


def _is_restruck(listed: OptionClass, split: Split) -> bool:
    """Whether a split renames a class's series. The other classes just deliver more shares."""
    if split.ratio.is_integer():
        return listed.deliverable_shares is None
    return listed.root == split.symbol


def _split_key(split: Split) -> tuple[str, Any]:
    return split.symbol, new_york_date(split.ts.timestamp())


def _keep_latest(table: dict[str, Any], key: str, event: ReferenceEvent) -> bool:
    """Stores `event` unless a later one is there. Says whether anything but its time is new."""
    known = table.get(key)
    if known is not None and known.ts > event.ts:
        return False
    table[key] = event
    return known is None or replace(known, ts=event.ts) != event
