"""FIXML position reports, as OCC sends them to its clearing members."""

import re
from collections.abc import Sequence

from ...schemas.errors import Unusable
from ..layout import BrokerLayout
from ..tables.cells import Sheet, sheet_of_records
from ..tables.xml import Element

# FIX party roles, and OCC's account types.
_CLEARING_FIRM, _POSITION_ACCOUNT = "4", "38"
_KINDS = {"C": "customer", "F": "firm", "M": "market_maker"}


class Fixml(BrokerLayout):
    xml_records = "FIXML position reports"

    def read_xml(self, elements: Sequence[Element], name: str) -> Sheet | None:
        records = [(e.line, _position_report(e, name)) for e in elements if e.tag == "PosRpt"]
        return sheet_of_records(name, records) if records else None


def _position_report(report: Element, name: str) -> dict[str, str]:
    """The end-of-day long and short quantity of one instrument in one account."""
    final = [qty for qty in report.all("Qty") if qty.get("Typ") == "FIN"]
    instruments = report.all("Instrmt")
    if len(final) != 1 or len(instruments) != 1:
        raise Unusable(
            f"{name}:{report.line}: a position report needs one Instrmt, "
            'and one end-of-day quantity (Qty Typ="FIN")'
        )
    parties = {party.get("R", "Role"): party for party in report.all("Pty")}
    nobody = Element("", 0, {})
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
