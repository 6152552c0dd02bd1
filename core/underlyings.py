"""What is known about the big indices and their funds without being told."""

INDICES = frozenset(
    {"SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "DJI", "DJX", "OEX", "COMP", "RUI", "VIX"}
)

# An index quoted as a fraction of another: its parent, and that fraction.
MINI_INDICES = {
    "XSP": ("SPX", 0.1),
    "XND": ("NDX", 0.01),
    "MRUT": ("RUT", 0.1),
    "DJX": ("DJI", 0.01),
}

INDEX_FUNDS = {
    "SPY": "SPX",
    "IVV": "SPX",
    "VOO": "SPX",
    "QQQ": "NDX",
    "IWM": "RUT",
    "DIA": "DJI",
    "OEF": "OEX",
}

# The index that each of those follows.
FOLLOWS = {mini: parent for mini, (parent, _) in MINI_INDICES.items()} | INDEX_FUNDS
