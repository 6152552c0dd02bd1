"""The liquidation cost's compiled loops."""

import math

from ....schemas.config.liquidation import BUCKETS
from ...arrays import Floats, Indices
from ...compiled import kernel
from ...engine.kernels.legs import LINEAR, UNPRICED, edges_passed
from ...engine.kernels.totals import LONG, SHORT
from ...pricing.terms import Records

# The totals that STANS adds to the engine's: vega by tenor and delta, and then the minimum cost.
MINIMUM_COST = BUCKETS * BUCKETS
EXTRA_TOTALS = MINIMUM_COST + 1


@kernel
def sum_vega_buckets(
    extra: Floats, rows: Indices, sizes: Floats, legs: Records, edges: Floats, minimum: float
) -> None:
    """`edges` has a row for tenors and one for deltas."""
    tenors, deltas = edges[0], edges[1]
    for index in range(len(rows)):
        leg, long, short = legs[rows[index]], sizes[index, LONG], sizes[index, SHORT]
        if leg.route != UNPRICED and leg.route != LINEAR:
            bucket = BUCKETS * edges_passed(leg.days, tenors) + edges_passed(leg.call_delta, deltas)
            extra[bucket] += (long - short) * leg.vega
            extra[MINIMUM_COST] += short * minimum + long * min(minimum, leg.value)


@kernel
def vega_cost(vegas: Floats, costs: Floats, correlations: Floats) -> tuple[float, float]:
    """Step 2: √(cᵀρc) over the buckets, signed as their sum; and the gross bucket vega."""
    square = net = gross = 0.0
    for i in range(len(vegas)):
        if vegas[i] != 0:
            together = 0.0
            for j in range(len(vegas)):
                together += correlations[i, j] * vegas[j] * costs[j]
            square += vegas[i] * costs[i] * together
            net += vegas[i] * costs[i]
            gross += abs(vegas[i])
    return math.copysign(math.sqrt(max(square, 0.0)), net), gross
