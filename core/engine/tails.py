"""The tail of a P&L vector. Losses come out positive."""

import numpy as np

from ..arrays import Floats


def tail_size(count: int, confidence: float) -> int:
    """100 of 10,000 at 99%."""
    return max(round(count * (1 - confidence)), 1)


def worst(pnl: Floats, size: int) -> Floats:
    """The `size` greatest losses, the worst first."""
    tail = np.partition(pnl, size - 1)[:size]
    tail.sort()
    return -tail


def expected_shortfall(pnl: Floats, size: int) -> float:
    return -float(np.partition(pnl, size - 1)[:size].sum()) / size
