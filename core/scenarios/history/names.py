"""What each name is, and whose scale factor it takes."""

import re
from collections.abc import Collection

from ....schemas.config.scenarios import FactorKind, ScenarioSettings
from ....schemas.errors import Unusable
from ...products.known_symbols import (
    FOLLOWS,
    INDICES,
    LEVERAGED_FUNDS,
    VIX,
    VOLATILITY_INDICES,
    index_of_future,
)

_OIL = frozenset({"WTI", "BRENT", "DCOILWTICO", "DCOILBRENTEU"})
_CURRENCY = "(USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|MXN|CNY|CNH|SEK|NOK|HKD|SGD|BRL|INR|KRW|ZAR)"
_EXCHANGE_RATE = re.compile(rf".*=X|{_CURRENCY}[/.]?{_CURRENCY}|DEX(US[A-Z]{{2}}|[A-Z]{{2}}US)")


def index_days(symbol: str) -> int:
    """A volatility index's tenor. One that is not Cboe's is a month, unless named like `X3M`."""
    if symbol in VOLATILITY_INDICES:
        return VOLATILITY_INDICES[symbol][1]
    return {"9D": 9, "3M": 91, "6M": 182, "1Y": 365}.get(symbol[-2:], 30)


def kind_of(symbol: str, settings: ScenarioSettings) -> FactorKind:
    if symbol in settings.kinds:
        return settings.kinds[symbol]
    if symbol in VOLATILITY_INDICES:
        return "volatility"
    if symbol in INDICES or symbol in settings.long_run_starts:
        return "index"
    if symbol in _OIL or symbol.endswith("=F"):
        return "future"
    return "currency" if _EXCHANGE_RATE.fullmatch(symbol) else "stock"


def mapped_index(symbol: str, settings: ScenarioSettings) -> str | None:
    """The proxy index that a product is mapped to, by the settings or because it is well known."""
    if symbol in settings.proxies:
        return settings.proxies[symbol]
    if symbol in settings.long_run_starts:
        return symbol
    # The VIX takes no scale factor, so it is no proxy for its futures.
    index = index_of_future(symbol) if symbol.endswith("=F") else FOLLOWS.get(symbol)
    if symbol in LEVERAGED_FUNDS:
        index = LEVERAGED_FUNDS[symbol][0]
    return None if index == VIX else index


def is_equity(symbol: str, kind: FactorKind, settings: ScenarioSettings) -> bool:
    return kind in ("stock", "index") or mapped_index(symbol, settings) in INDICES - {VIX}


def index_or_follower(index: str, available: Collection[str]) -> str | None:
    """The index itself, or else a fund or mini index that follows it."""
    followers = (name for name, followed in FOLLOWS.items() if followed == index)
    return next((name for name in (index, *followers) if name in available), None)


def proxy_of(
    symbol: str, kind: FactorKind, fitted: Collection[str], settings: ScenarioSettings
) -> str | None:
    """Its mapped index, else the default one for an equity, else itself. Volatility has none."""
    if kind == "volatility":
        return None
    chosen = settings.proxies.get(symbol)
    if chosen is not None and index_or_follower(chosen, fitted) is None:
        raise Unusable(
            f"[scenarios.proxies] maps {symbol} to {chosen}, which has too little history or none"
        )
    wanted = [mapped_index(symbol, settings)]
    if is_equity(symbol, kind, settings):
        wanted.append(settings.default_proxy)
    return next(
        (found for index in wanted if index and (found := index_or_follower(index, fitted))), symbol
    )
