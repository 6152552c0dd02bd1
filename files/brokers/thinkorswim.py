"""thinkorswim's symbols, and the columns of its trade history."""

from ..layout import BrokerLayout
from ..spellings import OSI, SHORT_OSI


class Thinkorswim(BrokerLayout):
    headers = {"Exec Time": "trade date"}
    option_spellings = (rf"\.{SHORT_OSI}", rf"\.{OSI}")  # .SPY231020P440
    symbol_suffix = r"\.X"  # $SPX.X
