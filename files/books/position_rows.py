"""The rows of a positions or trades file: each is a signed quantity, or cash, or is reported."""

import logging
import math
import re
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from ...core.products.known_symbols import index_of_future
from ...core.products.option import default_class
from ...schemas.errors import Unusable
from ...schemas.fields import Message
from ...schemas.reference import Instrument, OptionClass
from ...schemas.symbols import parse_option
from ..spellings import SHARE_CLASS_ROOTS, read_symbol
from ..tables.table import Table
from ..terms import Symbols
from .accounts import account_names, checked, reference_events

log = logging.getLogger(__name__)

_BUYS = re.compile(r"(YOU )?(BUY|BOUGHT|LONG|COVER|REINVEST)|(B|BOT|BT[OC]|L)$")
_SELLS = re.compile(r"(YOU )?(SELL|SOLD|SHORT)|(S|SS|SLD|ST[OC])$")
_CANCELLED = "(CA.)"  # IBKR keeps the side of a cancelled trade, and reverses its quantity
_REMOVALS = re.compile(r"EXPIR|ASSIGN|EXERCISE")
_CASH = re.compile(r"\$CASH|CASH (&|AND) .*|CASH BALANCE|\w+\*\*")  # Fidelity stars its money fund
_NOT_DOLLARS_A_SHARE = {"BOND", "BILL", "FIXED INCOME", "FOP", "FUTURE OPTION"}


class Holding(NamedTuple):
    row: int
    account: str
    symbol: str
    quantity: float  # negative is short, or sold
    removal: bool = False  # an expiry or the like, whose sign the file does not give


class Holdings:
    """Every row is accounted for once this is built."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.lines: list[Holding] = []
        self.cash: dict[int, float] = {}  # by row
        self.accounts: dict[int, str] = {}  # by row, for each row that is used
        self._aside: dict[str, list[int]] = defaultdict(list)
        self._text = {
            name: [cell.upper() for cell in table.cells(name)]
            for name in ("symbol", "side", "event", "type", "asset_class", "currency", "detail")
        }
        if "side" not in table and "quantity" in table:
            self._text["side"] = _unnamed_sides(table)
        self._symbols = Symbols(table)
        self._quantities = table.numbers("quantity").tolist()
        self._longs, self._shorts = table.numbers("long"), table.numbers("short")
        self._deposits, self._values = table.numbers("cash").tolist(), table.cells("value")
        # A Flex query can list each position again by lot, and each trade again by order.
        self._detail = next((d for d in ("SUMMARY", "EXECUTION") if d in self._text["detail"]), "")
        contents = ("symbol", "description", "root", "underlying", "strike", "quantity", "long")
        columns = [table.cells(name) for name in (*contents, "short", "value", "cash", "price")]
        self._blank = [not any(cells) for cells in zip(*columns, strict=True)]
        self._deposited: dict[str, float] = {}
        for row, account in enumerate(account_names(table)):
            with table.at(row):
                self._read(row, account)
        for what, rows in self._aside.items():
            table.left_out(rows, what)
        self._question_repeated_books()

    def _question_repeated_books(self) -> None:
        """A symbol under two dates may be two trades, or one position on two days."""
        table = self.table
        if "date" not in table or any(name in table for name in ("side", "trade_id", "as_of")):
            return
        dates = table.cells("date")
        first: dict[tuple[str, str], str] = {}
        for row, account, symbol, _, _ in self.lines:
            if first.setdefault((account, symbol), dates[row]) != dates[row]:
                doubt = (
                    f"{symbol} is listed under two dates. If each date has a whole book, "
                    f"say --map 'as_of={table.label('date')}'"
                )
                if table.layout == "positions":
                    raise table.error(row, f"{doubt}; trades need a `price` or a `side` column")
                if ":" not in dates[row]:
                    log.warning("%s: %s; as it is, they add up as trades", table.where(row), doubt)
                return

    def _read(self, row: int, account: str) -> None:
        text = {name: cells[row] for name, cells in self._text.items()}
        quantity = self._quantities[row]
        if reason := self._not_a_holding(row, text, quantity):
            self._aside[reason].append(row)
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
            self.lines += [Holding(row, account, symbol, q) for q in self._long_and_short(row)]
        elif math.isnan(quantity):
            raise Unusable(f"`{self.table.label('quantity')}` has no number for {symbol}")
        else:
            removal = _is_removal(text) and quantity > 0
            signed = quantity if _is_removal(text) else _signed(quantity, text["side"])
            self.lines.append(Holding(row, account, symbol, signed, removal))

    def _not_a_holding(self, row: int, text: dict[str, str], quantity: float) -> str | None:
        if self._detail and text["detail"] != self._detail:
            return "lots or orders that other rows repeat"
        if text["symbol"] == "PENDING ACTIVITY":
            return "pending activity, which is not counted as cash"
        if text["asset_class"] in ("CASH", "FOREX") and re.fullmatch(
            r"\w{3}\.\w{3}", text["symbol"]
        ):
            return "currency conversions"
        if self.table.layout == "trades" and (math.isnan(quantity) or quantity == 0):
            is_order = _BUYS.match(text["side"]) or _SELLS.match(text["side"])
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
        if _CASH.fullmatch(symbol) or (symbol in ("CASH", "USD") and math.isnan(quantity)):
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
                elif self._text["asset_class"][row] in ("FUT", "FUTURE", "FUTURES") and multiplier:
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


def _unnamed_sides(table: Table) -> list[str]:
    """A column of nothing but long and short gives the signs, whatever it is called."""
    for at, name in enumerate(table.header):
        cells = [cell.upper() for cell in table.cells(at)]
        is_sides = any(cells) and set(cells) <= {"", "LONG", "SHORT", "BUY", "SELL"}
        if is_sides and not re.search(r"(?i)term|period", name):  # a tax lot's is long or short too
            log.warning("%s: the signs of the quantities are taken from `%s`", table.name, name)
            return cells
    return [""] * len(table)


def _is_removal(text: dict[str, str]) -> bool:
    side = text["side"]
    if _BUYS.match(side) or _SELLS.match(side):
        return False
    return bool(_REMOVALS.search(side or text["event"]))


def _signed(quantity: float, side: str) -> float:
    if not side or _CANCELLED in side:
        return quantity
    if _SELLS.match(side):
        return -abs(quantity)
    if not _BUYS.match(side):
        raise Unusable(f"the side is {side[:40]!r}, not buy, sell, long or short")
    if quantity < 0:
        raise Unusable(f"the side is {side[:40]!r}, but the quantity is {quantity:g}")
    return quantity
