"""What each vendor calls each column, and which columns make which kind of file."""

import re
import unicodedata
from collections.abc import Sequence, Set
from typing import Literal

Layout = Literal["positions", "trades", "chain", "curve", "history", "wide", "quotes"]

# A header is compared without its case, spaces and punctuation. Where a file has two names for
# one field, the earlier in this table is used.
_NAMES = {
    # Whose
    "account": "account, account number, account id, client account id, account no, acct, "
    "acct id, account name, account name/number, portfolio, book",
    "kind": "kind, account kind",
    "member": "member, clearing member",
    "group": "group, member group",
    "net_capital": "net capital",
    # What
    "symbol": "contract symbol, option symbol, osi symbol, occ symbol, osi, optionroot, symbol, "
    "ticker, ticker symbol, sym, instrument, contract, security",
    "description": "description, security description",
    "root": "root, root symbol",
    "underlying": "underlying, underlying symbol, underlying ticker",
    "expiry": "expiry, expiration, expiration date, expiry date, exp date, expire date",
    "strike": "strike, strike price",
    "right": "option type, put/call, call/put, call or put, put or call, right, cp, cp flag",
    "calls": "calls",
    "puts": "puts",
    "type": "type, account type",
    "asset_class": "asset category, asset class, instrument type, security type, asset type",
    "multiplier": "multiplier, mult",
    "currency": "currency, currency primary, ccy",
    "detail": "level of detail, data discriminator",
    # How much
    "quantity": "quantity, qty, qty (quantity), net quantity, net qty, position, net position, "
    "pos, contracts, shares",
    "long": "long, long quantity, long qty",
    "short": "short, short quantity, short qty",
    "released": "released",
    "side": "side, buy/sell, action, b/s, long/short, direction",
    "effect": "position effect, pos effect, open/close indicator, open/close",
    "event": "sub type, transaction type",
    "trade_id": "trade id, execution id, exec id, fill id",
    "value": "value, current value, market value, mkt val (market value), position value",
    "cash": "cash, collateral, cash collateral",
    # When
    "date": "date/time, timestamp, ts, date, quote date, quote datetime, data date, trade date, "
    "observation date, run date, exec time, day",
    "time": "time, trade time",
    "as_of": "as of, as of date, report date, business date, position date",
    "last_trade": "last trade date",
    # At what price
    "adj_close": "adj close, adjusted close, close adj",
    "close": "close, close/last, close price, closing price, px last, settle, settlement price",
    "open": "open",
    "high": "high",
    "price": "price, trade price, price ($), fill price, execution price, mark, mark price, mid, "
    "last price, last, last sale, spot, average price",
    "bid": "bid, bid 1545, bid eod, bid price, best bid",
    "ask": "ask, ask 1545, ask eod, ask price, offer, best offer",
    "iv": "iv, implied volatility, implied vol, implied volatility 1545, impl volatility",
    "delta": "delta, delta 1545",
    "volume": "volume, vol, trade volume",
    "dividend_yield": "dividend yield",
    "underlying_price": "underlying price, underlying last, active underlying price 1545, "
    "active underlying price, stock price, spot price, spot",
    "underlying_bid": "underlying bid, underlying bid 1545, underlying bid eod",
    "underlying_ask": "underlying ask, underlying ask 1545, underlying ask eod",
}
_TENOR = re.compile(r"(?:dgs|bc_)?(\d+(?:\.\d+)?) ?(w|m|y)(?:k|eek|o|onth|r|ear)?s?")
_YEARS = {"w": 7 / 365, "m": 1 / 12, "y": 1.0}


def fold(header: str) -> str:
    """`Adj. Close`, `adj_close` and `<ADJCLOSE>` are one name."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", header).casefold())


FIELDS = {field: [fold(name) for name in names.split(",")] for field, names in _NAMES.items()}


def find_columns(header: Sequence[str], mapped: dict[str, str]) -> dict[str, list[int]]:
    """Where each field is. Cboe's tables have some twice: for the call, then for the put."""
    folded = [fold(cell) for cell in header]
    chosen = {field: fold(name) for field, name in mapped.items() if fold(name) in folded}
    free = set(folded) - set(chosen.values())
    columns = {}
    for field, names in FIELDS.items():
        if name := chosen.get(field) or next((name for name in names if name in free), None):
            columns[field] = [index for index, cell in enumerate(folded) if cell == name]
    if "date" not in columns and "time" in columns:
        columns["date"] = columns.pop("time")
    return columns


def tenor_of(header: str) -> float | None:
    """Years, for a column of yields such as the Treasury's `3 Mo` or FRED's `DGS10`."""
    text = re.sub(r"^(dgs\d+)$", r"\1y", header.strip().lower())
    match = _TENOR.fullmatch(text)
    return float(match[1]) * _YEARS[match[2]] if match and float(match[1]) else None


def layout_of(header: Sequence[str], has: Set[str]) -> Layout | None:
    """The kind of file that a row heads, given the fields that it names."""
    terms = {"expiry", "strike"} <= has and bool(has & {"right", "type"})
    named = "symbol" in has or (terms and bool(has & {"root", "underlying"}))
    priced = {"bid", "ask"} <= has or bool(has & {"price", "close", "iv"})
    others = [cell for cell in header if cell.strip()]
    if {"calls", "puts", "bid", "ask"} <= has:
        return "chain"
    if (named or "description" in has) and ("quantity" in has or {"long", "short"} <= has):
        return "trades" if "price" in has and has & {"date", "trade_id"} else "positions"
    if (named or terms) and "strike" in has and priced:
        return "chain"
    if has & {"account", "quantity", "strike"}:
        return None
    if "date" in has and sum(tenor_of(cell) is not None for cell in header) * 2 >= len(others):
        return "curve"
    if "symbol" in has and priced and ("date" not in has or not has & {"close", "adj_close"}):
        return "quotes"
    if "date" in has and has & {"close", "adj_close", "price"}:
        return "history"
    if "date" in has and len(others) > 1 and "symbol" not in has and "high" not in has:
        return "wide"
    return None
