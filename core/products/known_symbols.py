"""The symbols that need no reference data: the big indices, and what is listed on each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...schemas.fields import Session
from ...schemas.reference import InstrumentKind

VIX = "VIX"


@dataclass(frozen=True)
class _Index:
    option_roots: Mapping[str, Session] = field(default_factory=dict)  # and when each settles
    futures_roots: tuple[str, ...] = ()
    funds: tuple[str, ...] = ()
    leveraged_funds: Mapping[str, float] = field(default_factory=dict)  # and their daily multiples
    fraction_of: tuple[str, float] | None = None  # XSP is a tenth of SPX
    volatility_indices: Mapping[str, int] = field(default_factory=dict)  # and their days


_KNOWN = {
    "SPX": _Index(
        option_roots={"SPX": "am", "SPXW": "pm", "SPXQ": "pm", "SPXPM": "pm"},
        futures_roots=("ES", "MES"),
        funds=("SPY", "IVV", "VOO"),
        leveraged_funds={
            "SSO": 2,
            "UPRO": 3,
            "SPXL": 3,
            "SH": -1,
            "SDS": -2,
            "SPXU": -3,
            "SPXS": -3,
        },
        volatility_indices={
            "VIX9D": 9,
            "VIX": 30,
            "VIX3M": 91,
            "VXV": 91,
            "VIX6M": 182,
            "VXMT": 182,
            "VIX1Y": 365,
        },
    ),
    "XSP": _Index(option_roots={"XSP": "pm"}, fraction_of=("SPX", 0.1)),
    "NDX": _Index(
        option_roots={"NDX": "am", "NDXP": "pm"},
        futures_roots=("NQ", "MNQ"),
        funds=("QQQ",),
        leveraged_funds={"QLD": 2, "TQQQ": 3, "PSQ": -1, "QID": -2, "SQQQ": -3},
        volatility_indices={"VXN": 30},
    ),
    "XND": _Index(option_roots={"XND": "pm"}, fraction_of=("NDX", 0.01)),
    "RUT": _Index(
        option_roots={"RUT": "am", "RUTW": "pm"},
        futures_roots=("RTY", "M2K"),
        funds=("IWM",),
        leveraged_funds={
            "UWM": 2,
            "TNA": 3,
            "URTY": 3,
            "RWM": -1,
            "TWM": -2,
            "TZA": -3,
            "SRTY": -3,
        },
        volatility_indices={"RVX": 30},
    ),
    "MRUT": _Index(option_roots={"MRUT": "pm"}, fraction_of=("RUT", 0.1)),
    "DJI": _Index(
        futures_roots=("YM", "MYM"),
        funds=("DIA",),
        leveraged_funds={"DDM": 2, "UDOW": 3, "DOG": -1, "DXD": -2, "SDOW": -3},
        volatility_indices={"VXD": 30},
    ),
    "DJX": _Index(option_roots={"DJX": "am", "DJXW": "pm"}, fraction_of=("DJI", 0.01)),
    "OEX": _Index(
        option_roots={"OEX": "pm", "XEO": "pm"}, funds=("OEF",), volatility_indices={"VXO": 30}
    ),
    "COMP": _Index(),
    "RUI": _Index(option_roots={"RUI": "am"}),
    VIX: _Index(
        option_roots={"VIX": "am", "VIXW": "am"},
        futures_roots=("VX",),
        leveraged_funds={"VXX": 1, "VIXY": 1, "UVXY": 1.5, "UVIX": 2, "SVXY": -0.5, "SVIX": -1},
    ),
}
AMERICAN_INDEX_ROOTS = frozenset({"OEX"})  # every other index option is European

# The rest of this file looks the table up in other directions.
INDICES = frozenset(_KNOWN)
MINI_INDICES = {name: index.fraction_of for name, index in _KNOWN.items() if index.fraction_of}
INDEX_OPTION_ROOTS: dict[str, tuple[str, Session]] = {
    root: (name, session)
    for name, index in _KNOWN.items()
    for root, session in index.option_roots.items()
}
FUTURES_ROOTS = {root: name for name, index in _KNOWN.items() for root in index.futures_roots}
VOLATILITY_INDICES = {
    symbol: (name, days)
    for name, index in _KNOWN.items()
    for symbol, days in index.volatility_indices.items()
}
# The index that each mini index and each fund follows.
FOLLOWS = {mini: parent for mini, (parent, _) in MINI_INDICES.items()} | {
    fund: name for name, index in _KNOWN.items() for fund in index.funds
}
LEVERAGED_FUNDS = {
    fund: (name, leverage)
    for name, index in _KNOWN.items()
    for fund, leverage in index.leveraged_funds.items()
}

_INDEX_FUTURE = re.compile(rf"/?({'|'.join(FUTURES_ROOTS)})(?:[FGHJKMNQUVXZ]\d{{1,2}}|=F)?")


def default_kind(symbol: str) -> InstrumentKind:
    """What a symbol is taken for until an `instrument` event describes it."""
    if symbol in INDICES:
        return "index"
    return "etf" if symbol in FOLLOWS or symbol in LEVERAGED_FUNDS else "stock"


def with_minis(symbol: str) -> list[str]:
    """An index's ticks, yield and settlements are also those of its fractions."""
    return [symbol, *(mini for mini, (parent, _) in MINI_INDICES.items() if parent == symbol)]


def index_of_future(symbol: str) -> str | None:
    """SPX for ES, /ES, ESZ3 and Yahoo's ES=F. The caller knows that the symbol is a future's."""
    found = _INDEX_FUTURE.fullmatch(symbol)
    return FUTURES_ROOTS[found[1]] if found else None
