"""Futures outrights and spreads, at each contract's own settlement prices."""

from datetime import date
from itertools import combinations

from ....schemas.prices import Price
from ....schemas.reference import Instrument
from ...products.known_symbols import FUTURES_ROOTS
from ...products.option import LONG_AGO
from ..past_futures import MONTH_CODES, ContractPrices
from ..past_market import close_of
from .sources import StrategyName, Struck, StruckDay

_MONTHS = range(1, 8)
_CONTRACTS, _MULTIPLIER = 10.0, 1000  # in each leg, whatever the root's own multiplier
_EQUAL_VALUE = "equal-value futures spreads"
_STRATEGIES = {  # each with its months: the first is bought, and the second is sold
    **{StrategyName("futures outrights", f"month {month} future"): (month,) for month in _MONTHS},
    **{
        StrategyName(family, f"month {near}/{far} {name}"): (near, far)
        for family, name in (("futures spreads", "spread"), (_EQUAL_VALUE, "equal-value spread"))
        for near, far in combinations(_MONTHS, 2)
    },
}


class FuturesSource:
    def __init__(self, prices: ContractPrices) -> None:
        self.name = f"{prices.root} futures"
        self.strategies = list(_STRATEGIES)
        self._prices = prices

    def covers(self, day: date) -> bool:
        return self._prices.has_day(day)

    def strike(self, closes: list[date]) -> StruckDay:
        """Month 1 is the first contract that lasts until the last of `closes`."""
        today, end = closes[0], closes[-1]
        struck, symbols, prices, losses = StruckDay(today), {}, {}, {}
        for month, expiry in zip(_MONTHS, self._prices.expiries_from(end), strict=False):
            before, after = self._prices.price(expiry, today), self._prices.price(expiry, end)
            if before is None or after is None:
                continue
            listed = self._listing(month, expiry, is_negative=before <= 0)
            struck.events += [listed, Price(ts=close_of(today), symbol=listed.symbol, price=before)]
            symbols[month], prices[month] = listed.symbol, before
            losses[month] = _MULTIPLIER * (before - after)
        for name, months in _STRATEGIES.items():
            if not symbols.keys() >= set(months):
                continue
            sizes = dict(zip(months, (_CONTRACTS, -_CONTRACTS), strict=False))
            if name.family == _EQUAL_VALUE:
                near, far = months
                if min(prices[near], prices[far]) <= 0:
                    continue
                sizes[near] *= prices[far] / prices[near]
            struck.strategies[name] = Struck(
                {symbols[month]: size for month, size in sizes.items()},
                sum(size * losses[month] for month, size in sizes.items()),
            )
        return struck

    def notes(self) -> list[str]:
        return ["losses are changes in each contract's own settlement price"]

    def _listing(self, month: int, expiry: date, *, is_negative: bool) -> Instrument:
        """Its symbol ends in `month`, not in a year, so that weekly contracts differ too."""
        root = self._prices.root
        return Instrument(
            ts=LONG_AGO,
            symbol=f"{root}{MONTH_CODES[expiry.month - 1]}{month}",
            kind="future",
            multiplier=_MULTIPLIER,
            underlying=None if root in FUTURES_ROOTS else root,
            expiry=expiry,
            negative_prices=is_negative,
        )
