"""A tally: every figure of an exposure that is a plain sum over its positions, in one array."""

import numpy as np

from ..arrays import Floats, Indices
from ..compiled import kernel
from ..pricing.terms import Records
from .legs import LINEAR, ON_LADDER, UNPRICED

(
    VALUE,  # positions at market
    UNSETTLED,
    PLEDGED,  # simulated collateral at market
    DELTA,
    GAMMA,
    VEGA,
    THETA,
    RHO,
    PLEDGED_DELTA,
    LEVEL,  # the straight part of the P&L is level + slope × change
    SLOPE,
    MINIMUM_COST,
    SHORT_OPTIONS,
    BORROWED_COUNT,
    UNPRICED_COUNT,
    CURVED_COUNT,  # series with a curved part
    LADDER_COUNT,  # those of them that the ladder can take
    _FIRST_BUCKET,
) = range(18)
VEGA_BUCKETS = slice(_FIRST_BUCKET, _FIRST_BUCKET + 25)
RISK_ARRAY = slice(VEGA_BUCKETS.stop, VEGA_BUCKETS.stop + 16)  # SPAN's losses
WIDTH = RISK_ARRAY.stop

# Columns of the sizes of positions.
LONG, SHORT, COST, HELD = range(4)  # longs that count; shorts; unsettled dollars paid; 1 if open


@kernel
def tally_options(
    rows: Indices, sizes: Floats, legs: Records, all_series: Records, minimum: float
) -> Floats:
    tally = np.zeros(WIDTH)
    for index in range(len(rows)):
        leg = legs[rows[index]]
        long, short = sizes[index, LONG], sizes[index, SHORT]
        quantity = long - short
        # An unpriced position is left at cost: its premium alone would look like a gain or a loss.
        if leg.route != UNPRICED or quantity == 0:
            tally[UNSETTLED] -= sizes[index, COST]
        if leg.route == UNPRICED:
            tally[UNPRICED_COUNT] += sizes[index, HELD]
            continue
        units = quantity * all_series[rows[index]].units
        tally[VALUE] += quantity * leg.value
        tally[DELTA] += quantity * leg.delta
        tally[LEVEL] += units * leg.level - quantity * leg.value
        tally[SLOPE] += units * leg.slope
        if leg.route == LINEAR:
            continue
        tally[GAMMA] += quantity * leg.gamma
        tally[VEGA] += quantity * leg.vega
        tally[THETA] += quantity * leg.theta
        tally[RHO] += quantity * leg.rho
        tally[_FIRST_BUCKET + leg.bucket] += quantity * leg.vega
        tally[MINIMUM_COST] += short * minimum + long * min(minimum, leg.value)
        tally[SHORT_OPTIONS] += short
        if quantity != 0:
            tally[BORROWED_COUNT] += leg.borrowed
            tally[CURVED_COUNT] += 1
            tally[LADDER_COUNT] += leg.route == ON_LADDER
    return tally
