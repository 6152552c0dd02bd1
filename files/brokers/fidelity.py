"""Fidelity's exports of positions and of account history."""

from ..layout import BrokerLayout
from ..spellings import MONTH_DAY_YEAR, OSI, RIGHT, ROOT, SHORT_OSI, STRIKE
from ..tables.table import Table


class Fidelity(BrokerLayout):
    headers = {
        "Account Name/Number": "account name",
        "Current Value": "value",
        "Run Date": "trade date",
    }
    option_spellings = (
        f"-{SHORT_OSI}",  # -AMZN250516C190: the hyphen does not mean short
        f"-{OSI}",
        f"{ROOT} {MONTH_DAY_YEAR} {STRIKE} ?{RIGHT}",  # AMZN MAY 16 2025 $190 CALL
        # CALL (SPY) SPDR S&P 500 ETF JAN 25 19 $265 (100 SHS)
        rf"{RIGHT} \({ROOT}\) .*?{MONTH_DAY_YEAR} {STRIKE}(?: \(100 SHS\))?",
    )
    buys = "YOU (BUY|BOUGHT|LONG|COVER|REINVEST)"
    sells = "YOU (SELL|SOLD|SHORT)"
    cash_symbols = r"\w+\*\*"  # the account's money-market fund, such as SPAXX**

    def rows_to_leave_out(self, table: Table) -> dict[int, str]:
        return {
            row: "pending activity, which is not counted as cash"
            for row, symbol in enumerate(table.capitals("symbol"))
            if symbol == "PENDING ACTIVITY"
        }
