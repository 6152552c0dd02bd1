"""Every account's margin as CSV, safe to open in a spreadsheet."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable

from ...schemas.risk import Greeks, MarginUpdate

_NAMES = ("account", "member", "group", "kind")
_FIGURES = (
    "expected_shortfall",
    "dependence_addon",
    "concentration_addon",
    "stress_addon",
    "liquidation_cost",
    "risk_charge",
    "net_asset_value",
    "requirement",
    "collateral",
    "excess",
)
_GREEKS = Greeks.__struct_fields__
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one.
_CELL = re.compile(r"[^;]+")


def as_text(name: str) -> str:
    """An apostrophe goes before anything that a spreadsheet would take for a formula."""

    def defused(cell: re.Match[str]) -> str:
        start = unicodedata.normalize("NFKC", cell[0]).lstrip('\ufeff" \t\r\n')
        return f"'{cell[0]}" if start.startswith(("=", "+", "-", "@")) else cell[0]

    return _CELL.sub(defused, name)


def margins_as_csv(margins: Iterable[MarginUpdate]) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow([*_NAMES, "ts", *_FIGURES, *_GREEKS, "collateral_known", "unpriced", "stale"])
    for margin in sorted(margins, key=lambda margin: margin.account):
        writer.writerow(
            [
                *(as_text(getattr(margin, name)) for name in _NAMES),
                margin.ts.isoformat(),
                *(f"{getattr(margin, name):.2f}" for name in _FIGURES),
                *(f"{getattr(margin.greeks, name):.2f}" for name in _GREEKS),
                str(margin.collateral_known).lower(),
                as_text(" ".join(margin.unpriced)),
                as_text(" ".join(margin.stale)),
            ]
        )
    return out.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles accents
