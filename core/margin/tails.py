"""The tail of a P&L vector. Losses come out positive."""

import numpy as np

from ..arrays import Floats, Singles


def tail_size(count: int, confidence: float) -> int:
    """100 of 10,000 at 99%."""
    return max(round(count * (1 - confidence)), 1)


def worst(pnl: Floats | Singles, size: int) -> Floats:
    """The `size` greatest losses, the worst first."""
    tail = np.partition(pnl, size - 1)[:size].astype(np.float64)
    tail.sort()
    return -tail


def expected_shortfall(pnl: Floats | Singles, size: int) -> float:
    return -float(np.add.reduce(np.partition(pnl, size - 1)[:size], dtype=np.float64)) / size
