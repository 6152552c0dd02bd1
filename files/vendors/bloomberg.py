"""Bloomberg's tickers and field names."""

from ..layout import VendorLayout
from ..spellings import DAY_MONTH_YEAR, ISO_DATE, MONTH_DAY_YEAR, RIGHT, ROOT, SLASHED_DATE, STRIKE


class Bloomberg(VendorLayout):
    headers = {"PX_LAST": "closing price", "PX_VOLUME": "volume"}
    # SPX US 12/20/19 C2500 Index
    option_spellings = tuple(
        f"{ROOT}(?: US)? {expiry} {RIGHT} ?{STRIKE}(?: INDEX| EQUITY)?"
        for expiry in (SLASHED_DATE, ISO_DATE, MONTH_DAY_YEAR, DAY_MONTH_YEAR)
    )
    symbol_aliases = {"INDU": "DJI", "CCMP": "COMP"}
    symbol_suffix = " US"  # AAPL US Equity
