"""The rows of a positions or trades file: each is a signed quantity, or cash, or is reported."""

import logging
import math
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from ...core.products.known_symbols import index_of_future
from ...core.products.option import default_class
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.reference import Instrument, OptionClass
from ...schemas.symbols import parse_option
from ..registry import any_of, brokers
from ..spellings import SHARE_CLASS_ROOTS, read_symbol
from ..tables.table import Table
from ..terms import SymbolReader, asset_classes
from .accounts import account_names, checked, reference_events
from .sides import is_buy_or_sell, is_removal, read_sides, signed_quantity

log = logging.getLogger(__name__)

_COMMON_CASH_SYMBOLS = r"\$CASH|CASH BALANCE"
_NOT_DOLLARS_A_SHARE = {"BOND", "FUTURE OPTION"}


class PositionRow(NamedTuple):
    row: int
    account: str
    symbol: str
    quantity: float  # negative is short, or sold
    removal: bool = False  # an expiry or the like, whose sign the file does not give


class PositionRows:
    """A table of positions or trades, with each row read as a quantity or as cash, or reported."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.lines: list[PositionRow] = []
        self.cash: dict[int, float] = {}  # by row
        self.accounts: dict[int, str] = {}  # by row, for each row that is used
        self._left_out: dict[str, list[int]] = defaultdict(list)
        words = ("symbol", "event", "type", "currency")
        self._text = {name: table.capitals(name) for name in words}
        self._text |= {"asset_class": asset_classes(table), "side": read_sides(table)}
        self._cash_symbols = any_of([_COMMON_CASH_SYMBOLS, *(b.cash_symbols for b in brokers())])
        self._brokers_reasons: dict[int, str] = {}  # for leaving a row out
        for broker in reversed(brokers()):
            self._brokers_reasons.update(broker.rows_to_leave_out(table))
        self._symbols = SymbolReader(table)
        self._quantities = table.numbers("quantity").tolist()
        self._longs, self._shorts = table.numbers("long"), table.numbers("short")
        self._deposits, self._values = table.numbers("cash").tolist(), table.cells("value")
        contents = ("symbol", "description", "root", "underlying", "strike", "quantity", "long")
        columns = [table.cells(name) for name in (*contents, "short", "value", "cash", "price")]
        self._blank = [not any(cells) for cells in zip(*columns, strict=True)]
        self._deposited: dict[str, float] = {}
        for row, account in enumerate(account_names(table)):
            with table.at(row):
                self._read(row, account)
        for what, rows in self._left_out.items():
            table.left_out(rows, what)
        self._check_for_repeated_books()

    def _check_for_repeated_books(self) -> None:
        """A symbol under two dates may be two trades, or one position on two days."""
        table = self.table
        if "date" not in table or any(name in table for name in ("side", "trade_id", "as_of")):
            return
        dates = table.cells("date")
        first: dict[tuple[str, str], str] = {}
        for row, account, symbol, _, _ in self.lines:
            if first.setdefault((account, symbol), dates[row]) != dates[row]:
                advice = (
                    f"{symbol} is listed under two dates. If each date has a whole book, "
                    f"say --map 'as_of={table.label('date')}'"
                )
                if table.contents == "positions":
                    raise table.error(row, f"{advice}; trades need a `price` or a `side` column")
                if ":" not in dates[row]:
                    log.warning("%s: %s; as it is, they add up as trades", table.where(row), advice)
                return

    def _read(self, row: int, account: str) -> None:
        text = {name: cells[row] for name, cells in self._text.items()}
        quantity = self._quantities[row]
        if reason := self._why_left_out(row, text, quantity):
            self._left_out[reason].append(row)
            return
        if not account:
            raise Unusable(f"`{self.table.label('account')}` is empty")
        self.accounts[row] = account
        if self._read_cash(row, account, text["symbol"], quantity):
            return
        symbol = self._symbols[row]
        if text["currency"] not in ("", "USD", "$"):
            symbol = f"{symbol}:{text['currency']}"  # so that no dollar price is taken for it
        if "quantity" not in self.table:
            self.lines += [PositionRow(row, account, symbol, q) for q in self._long_and_short(row)]
        elif math.isnan(quantity):
            raise Unusable(f"`{self.table.label('quantity')}` has no number for {symbol}")
        else:
            removal = is_removal(text["side"], text["event"])
            signed = quantity if removal else signed_quantity(quantity, text["side"])
            self.lines.append(PositionRow(row, account, symbol, signed, removal and quantity > 0))

    def _why_left_out(self, row: int, text: dict[str, str], quantity: float) -> str | None:
        if row in self._brokers_reasons:
            return self._brokers_reasons[row]
        if self.table.contents == "trades" and (math.isnan(quantity) or quantity == 0):
            is_order = is_buy_or_sell(text["side"])
            if quantity == 0 or ((text["side"] or text["event"]) and not is_order):
                return "interest, dividends, transfers and the like, which are not trades"
        return "no symbol and no quantity" if self._blank[row] else None

    def _read_cash(self, row: int, account: str, symbol: str, quantity: float) -> bool:
        """True if the row is nothing but cash. CASH with a quantity is a listed stock."""
        deposit = self._deposits[row]
        if not math.isnan(deposit):
            if account not in self._deposited:
                self.cash[row] = self._deposited[account] = deposit
            elif deposit and deposit != self._deposited[account]:
                raise Unusable(
                    f"{account} has cash of {self._deposited[account]:,.2f} on an earlier line; "
                    "give an account's cash once, or the same on each line"
                )
        if math.isnan(quantity) and symbol in ("", "CASH", "USD") and not math.isnan(deposit):
            return "quantity" in self.table
        is_money = symbol in ("CASH", "USD") and math.isnan(quantity)
        if is_money or self._cash_symbols.fullmatch(symbol):
            value = self.table.number(self._values[row])
            if math.isnan(value) and math.isnan(quantity):
                raise Unusable(f"{symbol} has neither a value nor a quantity")
            self.cash[row] = self.cash.get(row, 0.0) + (quantity if math.isnan(value) else value)
            return True
        if symbol in ("CASH", "USD"):
            where = self.table.where(row)
            log.warning("%s: %s is read as the listed security; money is $CASH", where, symbol)
        return False

    def _long_and_short(self, row: int) -> list[float]:
        long, short = float(self._longs[row]), float(self._shorts[row])
        if (math.isnan(long) and math.isnan(short)) or long < 0:
            raise Unusable("expected a long quantity that is not negative, or a short one")
        return [q for q in (long, -abs(short)) if not math.isnan(q)]

    def is_priced_by_the_share(self, row: int) -> bool:
        text = self._text
        in_dollars = text["currency"][row] in ("", "USD", "$")
        return in_dollars and text["asset_class"][row] not in _NOT_DOLLARS_A_SHARE

    def reference(self, ts: datetime) -> list[Message]:
        """Members and accounts, and the terms of any contract that are not the default."""
        table = self.table
        listed: dict[str, Message] = {}
        multipliers = table.numbers("multiplier").tolist()
        expiries, underlyings = table.cells("expiry"), table.cells("underlying")
        for row, _, symbol, _, _ in self.lines:
            multiplier = None if math.isnan(multipliers[row]) else multipliers[row]
            with table.at(row):
                if option := parse_option(symbol):
                    if terms := implied_class(option.root, multiplier, ts):
                        listed[option.root] = terms
                elif self._text["asset_class"][row] == "FUTURE" and multiplier:
                    expiry = table.moment(expiries[row])
                    listed[symbol] = checked(
                        Instrument,
                        ts=ts,
                        symbol=symbol,
                        kind="future",
                        multiplier=multiplier,
                        expiry=expiry and expiry.day,
                        underlying=index_of_future(underlyings[row].upper()),
                    )
        return [*reference_events(table, self.accounts, ts), *listed.values()]


def implied_class(root: str, multiplier: float | None, ts: datetime) -> OptionClass | None:
    """None where the default is right."""
    multiplier = None if multiplier == 100 else multiplier
    if multiplier is None and root not in SHARE_CLASS_ROOTS:
        return None
    underlying = default_class(root).underlying
    return checked(
        OptionClass, ts=ts, root=root, underlying=read_symbol(underlying), multiplier=multiplier
    )
