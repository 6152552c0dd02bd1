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
_CONTRACTS, _MULTIPLIER = 10, 1000  # in each leg, whatever the root's own multiplier
_STRATEGIES = {
    StrategyName("futures outrights", f"month {month}"): {month: 1} for month in _MONTHS
} | {
    StrategyName("futures spreads", f"month {near} against {far}"): {near: 1, far: -1}
    for near, far in combinations(_MONTHS, 2)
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
        struck, losses, symbols = StruckDay(today), {}, {}
        for month, expiry in zip(_MONTHS, self._prices.expiries_from(end), strict=False):
            before, after = self._prices.price(expiry, today), self._prices.price(expiry, end)
            if before is None or after is None:
                continue
            listed = self._listing(month, expiry, is_negative=before <= 0)
            struck.events += [listed, Price(ts=close_of(today), symbol=listed.symbol, price=before)]
            symbols[month], losses[month] = listed.symbol, _MULTIPLIER * (before - after)
        for name, legs in _STRATEGIES.items():
            if legs.keys() <= symbols.keys():
                struck.strategies[name] = Struck(
                    {symbols[month]: side * _CONTRACTS for month, side in legs.items()},
                    sum(side * _CONTRACTS * losses[month] for month, side in legs.items()),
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
