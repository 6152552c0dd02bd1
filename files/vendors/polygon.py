"""Polygon's tickers."""

from ..layout import VendorLayout
from ..spellings import OSI


class Polygon(VendorLayout):
    option_spellings = (f"O:{OSI}",)  # O:A250718C00110000
    symbol_prefix = "I:"  # I:SPX
