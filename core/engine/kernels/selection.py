"""The expected shortfall of one exposure, without sorting its P&L."""

import numpy as np

from ...arrays import Singles
from ...compiled import kernel, vector_kernel

_COLUMNS = 256


@kernel
def _select(values: Singles, count: int, rank: int) -> float:
    """Moves the `rank` + 1 least of the first `count` to the front, by Hoare's method."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < rank else low), (right if rank < left else high)
    return values[rank]


@vector_kernel
def quick_shortfall(pnl: Singles, count: int, size: int) -> float:
    """The mean of the `size` greatest losses among the first `count`.

    Lay them out in rows. The columns' `size`-th least minimum bounds the tail, and only the few
    columns that reach that bound need a second look.
    """
    width = min(max(_COLUMNS, 2 * size), count)
    minima, found = np.empty(width, np.float32), np.empty(count, np.float32)
    for column in range(width):
        minima[column] = pnl[column]
    for first in range(width, count, width):
        row = pnl[first:]
        for column in range(min(width, count - first)):
            minima[column] = min(minima[column], row[column])
    for column in range(width):
        found[column] = minima[column]
    bound, kept = _select(found, width, size - 1), 0
    for column in range(width):
        if minima[column] <= bound:
            for scenario in range(column, count, width):
                found[kept] = pnl[scenario]
                kept += pnl[scenario] <= bound
    _select(found, kept, size - 1)
    total = 0.0
    for rank in range(size):
        total += found[rank]
    return -total / size
