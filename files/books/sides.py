"""Whether a row buys or sells, from the words in its `side` column."""

import logging
import re
from functools import cache
from typing import NamedTuple

from ...schemas.errors import Unusable
from ..registry import any_of, brokers
from ..tables.table import Table

log = logging.getLogger(__name__)

_COMMON_BUYS = "BUY|BOUGHT|LONG|COVER|REINVEST|(B|BT[OC]|L)$"
_COMMON_SELLS = "SELL|SOLD|SHORT|(S|SS|ST[OC])$"
_REMOVALS = re.compile(r"EXPIR|ASSIGN|EXERCISE")


class _SidePatterns(NamedTuple):
    buys: re.Pattern[str]
    sells: re.Pattern[str]
    signed: re.Pattern[str]


@cache
def _patterns() -> _SidePatterns:
    return _SidePatterns(
        any_of([_COMMON_BUYS, *(broker.buys for broker in brokers())]),
        any_of([_COMMON_SELLS, *(broker.sells for broker in brokers())]),
        any_of(broker.signed_sides for broker in brokers()),
    )


def read_sides(table: Table) -> list[str]:
    """Each row's side in capitals. A column of only long and short serves under any header."""
    if "side" in table or "quantity" not in table:
        return table.capitals("side")
    for at, name in enumerate(table.header):
        cells = table.capitals(at)
        is_sides = any(cells) and set(cells) <= {"", "LONG", "SHORT", "BUY", "SELL"}
        if is_sides and not re.search(r"(?i)term|period", name):  # a tax lot's is long or short too
            log.warning("%s: the signs of the quantities are taken from `%s`", table.name, name)
            return cells
    return [""] * len(table)


def is_buy_or_sell(side: str) -> bool:
    return bool(_patterns().buys.match(side) or _patterns().sells.match(side))


def is_removal(side: str, event: str) -> bool:
    """An expiry, an assignment or an exercise, for which the file gives no direction."""
    return not is_buy_or_sell(side) and bool(_REMOVALS.search(side or event))


def signed_quantity(quantity: float, side: str) -> float:
    buys, sells, signed = _patterns()
    if not side or signed.match(side):
        return quantity
    if sells.match(side):
        return -abs(quantity)
    if not buys.match(side):
        raise Unusable(f"the side is {side[:40]!r}, not buy, sell, long or short")
    if quantity < 0:
        raise Unusable(f"the side is {side[:40]!r}, but the quantity is {quantity:g}")
    return quantity
