"""OSI option symbols: root, expiry as YYMMDD, C or P, and the strike in thousandths."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from .errors import Unusable

_OSI = re.compile(r"([A-Z0-9][A-Z0-9.]{0,5}) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.ASCII)
_PLAIN = re.compile(r"[A-Z0-9^$/][A-Z0-9 ^$/.:=_&+-]{0,39}", re.ASCII)
_LIKE_OSI = re.compile(r".*\d{6}[CP]\d{5,}", re.ASCII)


class OptionSymbol(NamedTuple):
    """One series. `str()` gives the unpadded OSI symbol, such as `SPXW231020P04400000`."""

    root: str
    expiry: date
    is_call: bool
    strike: float

    def __str__(self) -> str:
        side = "C" if self.is_call else "P"
        return f"{self.root}{self.expiry:%y%m%d}{side}{round(self.strike * 1000):08d}"


def parse_option(symbol: str) -> OptionSymbol | None:
    """The series that an OSI symbol names, padded or not; None for any other kind of symbol."""
    match = _OSI.fullmatch(symbol)
    if match is None:
        return None
    root, year, month, day, side, strike = match.groups()
    try:
        expiry = date(2000 + int(year), int(month), int(day))
    except ValueError:
        raise Unusable(f"option {symbol!r} expires on a date that does not exist") from None
    if int(strike) == 0:
        raise Unusable(f"option {symbol!r} has a strike of zero")
    return OptionSymbol(root, expiry, side == "C", int(strike) / 1000)


@lru_cache(maxsize=1 << 19)
def canonical(symbol: str) -> str:
    """The one spelling used everywhere inside: upper case, and OSI without padding."""
    text = symbol.strip().upper()
    if parse_option(text):
        return text.replace(" ", "")
    if _LIKE_OSI.fullmatch(text):
        raise Unusable(
            f"{symbol!r} is not an OSI symbol: expected a root of up to 6 characters, "
            "YYMMDD, C or P, and 8 digits of strike"
        )
    if not _PLAIN.fullmatch(text):
        raise Unusable(f"{symbol!r} is not a symbol")
    return text
