"""Passes over an exposure's P&L, which has one number for each scenario."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Singles
from ...compiled import kernel, vector_kernel
from .totals import FIRST_RATE, LEVEL, SLOPE


@kernel
def finish(pnl: Singles, curved: Floats, level: float, slope: float, change: Floats) -> bool:
    """Adds the straight part to the curved. Says whether every scenario came out as a number."""
    sane = 0
    for scenario in range(len(pnl)):
        dollars = curved[scenario] + (level + slope * change[scenario])
        pnl[scenario] = dollars
        sane += abs(dollars) < 1e25
    return sane == len(pnl)


@vector_kernel
def add_rate_pnl(pnl: Floats, totals: Floats, yields: Singles) -> None:
    """Each tenor's rho times the change in its yield."""
    for tenor in range(len(yields)):
        rho, changes = totals[FIRST_RATE + tenor], yields[tenor]
        if rho != 0:
            for scenario in range(len(pnl)):
                pnl[scenario] += rho * changes[scenario]


@vector_kernel
def hedged_range(pnl: Singles, change: Floats, count: int) -> float:
    """How far a sample of the P&L strays from a straight line in the spot.

    A book that is long options strays far into gains and little into losses, and margin is about
    the losses. So the gains count only up to a few times the worst loss.
    """
    low, high = count // 20, count - count // 20
    slope = (pnl[high] - pnl[low]) / max(change[high] - change[low], 1e-12)
    least = most = pnl[low] - slope * change[low]
    for scenario in range(count // 200, count, count // 100):
        hedged = pnl[scenario] - slope * change[scenario]
        least, most = min(least, hedged), max(most, hedged)
    return min(most - least, max(4 * abs(least), (most - least) / 20))


@kernel
def add_reordered(
    total: Floats,
    order: NDArray[np.uint32],
    sign: float,
    stored: Singles,
    totals: Floats,
    change: Floats,
) -> None:
    """Adds the `stored` P&L, or else the straight line. An empty `order` leaves it sorted."""
    level, slope = sign * totals[LEVEL], sign * totals[SLOPE]
    if len(stored) and len(order):
        for scenario in range(len(total)):
            total[scenario] += sign * stored[order[scenario]]
    elif len(order):
        for scenario in range(len(total)):
            total[scenario] += level + slope * change[order[scenario]]
    elif len(stored):
        for scenario in range(len(total)):
            total[scenario] += sign * stored[scenario]
    else:
        for scenario in range(len(total)):
            total[scenario] += level + slope * change[scenario]
