"""A corporate action: one share becomes some shares of some symbols, and some cash.

Splits, special dividends, spin-offs, mergers, ticker changes and delistings differ only in those
numbers. This file says what one does to an option class.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

from msgspec.structs import replace

from ...schemas.reference import CorporateAction, Deliverable, OptionClass, Split

ActionEvent = Split | CorporateAction
_STANDARD_SHARES = 100.0


@dataclass(frozen=True, slots=True)
class Action:
    ts: datetime
    symbol: str
    shares: tuple[tuple[str, float], ...]  # for one share, sorted by symbol
    cash: float = 0.0
    new_root: str | None = None
    action_id: str | None = None

    @classmethod
    def of(cls, event: ActionEvent) -> "Action":
        if isinstance(event, Split):
            shares, cash = [(event.symbol, event.ratio)], 0.0
        else:
            shares, cash = sorted((one.symbol, one.shares) for one in event.becomes), event.cash
        return cls(event.ts, event.symbol, tuple(shares), cash, event.new_root, event.action_id)

    @property
    def kept(self) -> float:
        """How many shares of its own symbol one share becomes; 0 if the symbol ends."""
        return dict(self.shares).get(self.symbol, 0.0)

    @property
    def others(self) -> dict[str, float]:
        return {symbol: count for symbol, count in self.shares if symbol != self.symbol}

    @property
    def is_whole_split(self) -> bool:
        return self.kept > 1 and self.kept.is_integer() and not (self.others or self.cash)

    @property
    def new_ticker(self) -> str | None:
        """Where nothing changes but the symbol."""
        is_renaming = len(self.shares) == 1 and not self.cash and self.shares[0][1] == 1
        return self.shares[0][0] if is_renaming else None


def delivered_by(listed: OptionClass) -> dict[str, float]:
    """The shares that one contract delivers, by symbol, with its `underlying` first."""
    if listed.deliverables is None:
        shares = listed.deliverable_shares or listed.multiplier or _STANDARD_SHARES
        return {listed.underlying: shares}
    stated = sorted(listed.deliverables, key=lambda d: (d.symbol != listed.underlying, d.symbol))
    return {one.symbol: one.shares for one in stated}


def is_adjusted(listed: OptionClass) -> bool:
    standard = {listed.underlying: listed.multiplier or _STANDARD_SHARES}
    return bool(listed.deliverable_cash) or delivered_by(listed) != standard


def class_after(listed: OptionClass, action: Action) -> OptionClass:
    """It delivers whatever its shares have become."""
    shares = defaultdict(float, delivered_by(listed))
    before = shares.pop(action.symbol, 0.0)
    for symbol, count in action.shares:
        shares[symbol] += before * count
    underlying = listed.underlying if listed.underlying in shares else min(shares, default=None)
    return replace(
        listed,
        underlying=underlying or listed.underlying,
        deliverable_shares=None,
        deliverables=[Deliverable(symbol=name, shares=count) for name, count in shares.items()],
        deliverable_cash=listed.deliverable_cash + before * action.cash,
    )


def deliver_alike(stated: OptionClass, worked_out: OptionClass) -> bool:
    """True also if the stated class pays cash in place of a fraction of a share."""
    shares, expected = delivered_by(stated), delivered_by(worked_out)
    gaps = [expected.get(name, 0.0) - shares.get(name, 0.0) for name in shares.keys() | expected]
    if any(abs(gap) >= 1 for gap in gaps):
        return False
    same_cash = math.isclose(stated.deliverable_cash, worked_out.deliverable_cash, rel_tol=0.01)
    return same_cash or any(gap > 1e-6 for gap in gaps)
