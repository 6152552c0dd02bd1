"""Statements that are not one plain table, flattened to one: FIXML and Interactive Brokers'."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, field
from xml.parsers import expat

from ..schemas.errors import Unusable
from .tables.cells import Grid

log = logging.getLogger(__name__)

Record = tuple[int, dict[str, str]]

_FLEX_RECORDS = ("OpenPosition", "Trade", "TradeConfirm")  # the first that a file has is read
# FIX party roles, and OCC's account types.
_CLEARING_FIRM, _POSITION_ACCOUNT = "4", "38"
_KINDS = {"C": "customer", "F": "firm", "M": "market_maker"}


@dataclass
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    children: list["_Element"] = field(default_factory=list)

    def all(self, *tags: str) -> list["_Element"]:
        return [child for child in self.children if child.tag in tags]

    def get(self, *names: str) -> str:
        return next((self.attributes[name] for name in names if name in self.attributes), "")


def read_xml(text: str, name: str) -> Grid:
    """The position reports of FIXML, or the open positions or else the trades of a Flex query."""
    elements = _parse(text, name)
    if reports := [element for element in elements if element.tag == "PosRpt"]:
        return _grid(name, [(report.line, _position_report(report, name)) for report in reports])
    counts = Counter(element.tag for element in elements)
    present = [tag for tag in _FLEX_RECORDS if counts[tag]]
    if not present:
        raise Unusable(f"{name}: XML without FIXML position reports or Flex positions or trades")
    for tag in present[1:]:
        log.warning(
            "%s: left out %d %s rows, which the %s rows reflect", name, counts[tag], tag, present[0]
        )
    return _grid(name, [(e.line, e.attributes) for e in elements if e.tag == present[0]])


def _parse(text: str, name: str) -> list[_Element]:
    """Every element, in document order. Expat is used directly because it gives line numbers."""
    parser = expat.ParserCreate()
    elements, open_elements = [], [_Element("", 0, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        elements.append(_Element(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes))
        open_elements[-1].children.append(elements[-1])
        open_elements.append(elements[-1])

    def refuse_entities(*_: object) -> None:
        raise Unusable(f"{name}:{parser.CurrentLineNumber}: a statement declares no XML entities")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = refuse_entities
    try:
        # The text is already decoded, and a declaration after a blank line would be an error.
        parser.Parse(re.sub(r"<\?xml[^>]*>", "", text), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise Unusable(f"{name}:{error.lineno}: not well-formed XML: {cause}") from None
    return elements


def _position_report(report: _Element, name: str) -> dict[str, str]:
    """The end-of-day long and short quantity of one instrument in one account."""
    final = [qty for qty in report.all("Qty") if qty.get("Typ") == "FIN"]
    instruments = report.all("Instrmt")
    if len(final) != 1 or len(instruments) != 1:
        raise Unusable(
            f"{name}:{report.line}: a position report needs one Instrmt, "
            'and one end-of-day quantity (Qty Typ="FIN")'
        )
    parties = {party.get("R", "Role"): party for party in report.all("Pty")}
    nobody = _Element("", 0, {})
    member = parties.get(_CLEARING_FIRM, nobody).get("ID")
    account = parties.get(_POSITION_ACCOUNT, nobody)
    subaccounts = [sub.get("ID", "SubID") for sub in account.all("Sub", "PtySub")]
    names = [member, account.get("ID") or report.get("Acct"), *subaccounts]
    instrument = instruments[0]
    code, month = instrument.get("CFI"), instrument.get("MMY")
    right = (
        code[1:2] if code.startswith("O") else {"0": "P", "1": "C"}.get(instrument.get("PutCall"))
    )
    is_future = code.startswith("F") or instrument.get("SecTyp") == "FUT"
    symbol = instrument.get("Sym")
    if is_future and re.fullmatch(r"\d{4}(0[1-9]|1[0-2])\d*", month):
        symbol += "FGHJKMNQUVXZ"[int(month[4:6]) - 1] + month[3]  # the root alone names no month
    return {
        "account": "-".join(filter(None, names)),
        "member": member,
        "kind": _KINDS.get(account.get("ID"), ""),
        "symbol": symbol,
        "asset class": "FUT" if is_future else "",
        "expiry": month if len(month) == 8 else instrument.get("MatDt", "Mat"),
        "right": right or "",
        "strike": instrument.get("StrkPx", "Strk"),
        "multiplier": instrument.get("Mult"),
        "long": final[0].get("Long"),
        "short": final[0].get("Short"),
        "as of": report.get("BizDt"),
    }


def is_activity_statement(grid: Grid) -> bool:
    return bool(grid.rows) and grid.rows[0][1][:2] == ["Statement", "Header"]


def read_activity_statement(grid: Grid) -> Grid:
    """The open positions of IBKR's CSV, where each row starts with its section and its role."""
    account, header, records = "", [], []
    for line, (section, role, *cells) in (row for row in grid.rows if len(row[1]) > 3):
        if section == "Account Information" and cells[0] == "Account":
            account = cells[1]
        elif section == "Open Positions" and role == "Header":
            header = cells
        elif section == "Open Positions" and role == "Data":
            records.append((line, {"account": account} | dict(zip(header, cells, strict=False))))
    if not records:
        raise Unusable(f"{grid.name}: this activity statement has no Open Positions section")
    return _grid(grid.name, records)


def _grid(name: str, records: list[Record]) -> Grid:
    names = list(dict.fromkeys(key for _, values in records for key, v in values.items() if v))
    rows = [(line, [values.get(key, "") for key in names]) for line, values in records]
    return Grid(name, [(records[0][0], names), *rows])
