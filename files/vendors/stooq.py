"""Stooq's tickers."""

from ..layout import VendorLayout


class Stooq(VendorLayout):
    symbol_suffix = r"\.US"  # AAPL.US
