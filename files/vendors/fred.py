"""FRED, the St. Louis Fed's database, which heads each column with a name of its own."""

import re

from ..layout import VendorLayout


class Fred(VendorLayout):
    headers = {"observation_date": "trade date"}
    symbol_aliases = {
        "SP500": "SPX",
        "SP100": "OEX",
        "NASDAQCOM": "COMP",
        "NASDAQ100": "NDX",
        "VIXCLS": "VIX",
        "VXVCLS": "VIX3M",
        "VXNCLS": "VXN",
        "RVXCLS": "RVX",
    }
    column_symbols = {"DJIA": "DJI"}  # elsewhere DJIA is a fund's ticker

    def tenor_in(self, header: str) -> str | None:
        """DGS3MO is three months, and DGS10 is ten years."""
        if not header.startswith("dgs"):
            return None
        return re.sub(r"^(\d+)$", r"\1y", header.removeprefix("dgs"))
