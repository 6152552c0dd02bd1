"""Interactive Brokers: Flex queries, as XML or CSV, and activity statements."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from ...schemas.errors import Unusable
from ..layout import BrokerLayout
from ..spellings import DAY_MONTH_YEAR, RIGHT, ROOT, STRIKE
from ..tables.cells import Sheet, sheet_of_records
from ..tables.table import Table
from ..tables.xml import Element

log = logging.getLogger(__name__)

_FLEX_RECORDS = ("OpenPosition", "Trade", "TradeConfirm")  # the first that a file has is read
_CURRENCY_PAIR = re.compile(r"\w{3}\.\w{3}")


class InteractiveBrokers(BrokerLayout):
    headers = {
        "ClientAccountID": "account id",
        "CurrencyPrimary": "currency",
        "LevelOfDetail": "detail",
        "DataDiscriminator": "detail",
        "Open/CloseIndicator": "pos effect",
    }
    option_spellings = (f"{ROOT} {DAY_MONTH_YEAR} {STRIKE} ?{RIGHT}",)  # HYG 15NOV19 87.0 P
    buys = "BOT$"
    sells = "SLD$"
    signed_sides = r"(?s:.*)\(CA\.\)"  # a cancelled trade keeps its side and reverses its quantity
    asset_classes = {"OPT": "OPTION", "FOP": "FUTURE OPTION", "BILL": "BOND"}
    xml_records = "Flex positions or trades"

    def read_xml(self, elements: Sequence[Element], name: str) -> Sheet | None:
        """A Flex query's open positions, or else its trades."""
        counts = Counter(element.tag for element in elements)
        present = [tag for tag in _FLEX_RECORDS if counts[tag]]
        if not present:
            return None
        read, *others = present
        for tag in others:
            log.warning(
                "%s: left out %d %s rows, which the %s rows reflect", name, counts[tag], tag, read
            )
        return sheet_of_records(name, [(e.line, e.attributes) for e in elements if e.tag == read])

    def flatten(self, sheet: Sheet) -> Sheet | None:
        """An activity statement's open positions. Each row starts with its section and its role."""
        if not sheet.rows or sheet.rows[0][1][:2] != ["Statement", "Header"]:
            return None
        account, header, records = "", [], []
        for line, (section, role, *cells) in (row for row in sheet.rows if len(row[1]) > 3):
            if section == "Account Information" and cells[0] == "Account":
                account = cells[1]
            elif section == "Open Positions" and role == "Header":
                header = cells
            elif section == "Open Positions" and role == "Data":
                values = dict(zip(header, cells, strict=False))
                records.append((line, {"account": account} | values))
        if not records:
            raise Unusable(f"{sheet.name}: this activity statement has no Open Positions section")
        return sheet_of_records(sheet.name, records)

    def rows_to_leave_out(self, table: Table) -> dict[int, str]:
        symbols, classes, details = map(table.capitals, ("symbol", "asset_class", "detail"))
        # A Flex query can list each position again by lot, and each trade again by order.
        wanted = next((level for level in ("SUMMARY", "EXECUTION") if level in details), None)
        reasons = {}
        for row in range(len(table)):
            if wanted and details[row] != wanted:
                reasons[row] = "lots or orders that other rows repeat"
            elif classes[row] in ("CASH", "FOREX") and _CURRENCY_PAIR.fullmatch(symbols[row]):
                reasons[row] = "currency conversions"
        return reasons
