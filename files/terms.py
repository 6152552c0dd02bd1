"""The symbol of each row, whether one cell spells it or several give an option's terms."""

import math
from collections import ChainMap

from ..schemas.errors import Unusable
from ..schemas.symbols import parse_option
from .registry import brokers
from .spellings import described_option, option_symbol, read_right, read_symbol
from .tables.numbers import MISSING
from .tables.table import Table

_COMMON_ASSET_CLASSES = {"OPTIONS": "OPTION", "FUT": "FUTURE", "FUTURES": "FUTURE"}


def asset_classes(table: Table) -> list[str]:
    """Each row's, in capitals, and as OPTION, FUTURE, FUTURE OPTION or BOND if it is one."""
    names = ChainMap(_COMMON_ASSET_CLASSES, *(dict(broker.asset_classes) for broker in brokers()))
    return table.convert("asset_class", lambda cell: names.get(cell.upper(), cell.upper()))


class SymbolReader:
    """Reads a row only when asked, since rows of cash and the like have no symbol to read."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._spelt = table.cells("symbol")
        self._descriptions = table.cells("description")
        self._roots = table.cells("root" if "root" in table else "underlying")
        self._expiries = table.cells("expiry")
        self._strikes = table.numbers("strike").tolist()
        self._classes = asset_classes(table)
        self._rights = table.cells("right" if "right" in table else "type")

    def __getitem__(self, row: int) -> str:
        try:
            return self._read(row)
        except Unusable as error:
            raise self._table.error(row, error) from None

    def _read(self, row: int) -> str:
        spelt, root, strike = self._spelt[row], self._roots[row], self._strikes[row]
        if spelt.lower() in MISSING - {"na", "nan"}:  # those two are tickers
            spelt = ""
        symbol = read_symbol(spelt, root) if spelt else ""
        if parse_option(symbol) or symbol.startswith("/") or " " in symbol:
            return symbol  # whole already, or an option on a future, which OSI does not cover
        root = symbol or root
        if strike and not math.isnan(strike):
            expiry = self._table.moment(self._expiries[row])
            if expiry is None or not root:
                raise Unusable("an option needs a root and an expiry beside its strike")
            return option_symbol(root, expiry.day, read_right(self._rights[row]), strike)
        if option := described_option(self._descriptions[row], root):
            return option
        if self._rights[row].upper() in ("C", "P", "CALL", "PUT"):
            raise Unusable("an option needs a strike")
        if not root:
            raise Unusable("the symbol is empty")
        if self._classes[row] == "OPTION":
            raise Unusable(f"the row is an option, but {root} gives no expiry and strike")
        return read_symbol(root)
