"""Early exercise around cash dividends, on a trinomial lattice.

The model is the escrowed one: the spot less the present value of the dividends before expiry is
lognormal. The lattice gives only the premium, American less European on the same nodes, so most
of its error cancels. One pass gives the premium at every spot, and time is taken to the quarter
hour, so a solved lattice lasts through many ticks.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import inlined, kernel, vector_kernel
from .formulas import cubic_weights
from .terms import QUARTER_HOURS, Records

_STEPS = 192
_REACH = 48  # nodes on each side of the strike: six standard deviations
_WIDEST = 4.0  # σ√T; the lattice is unstable far beyond, where the premium has levelled off
NODES = 2 * _REACH + 1

# After its NODES premiums a lattice holds what it was solved for, and how to find a spot in it.
_QUARTER, _VOLATILITY, _RATE, _CARRY, _CENTRE, _DENSITY, LATTICE_SIZE = range(NODES, NODES + 7)


@kernel
def escrow(dividends: Floats, start: float, end: float, rate: float) -> float:
    """The value at `start` of what goes ex up to `end`. Rows are (time in years, amount)."""
    total = 0.0
    for row in range(len(dividends)):
        if start < dividends[row, 0] <= end:
            total += dividends[row, 1] * math.exp(-rate * (dividends[row, 0] - start))
    return total


@vector_kernel
def _step_back(values: Floats, earlier: Floats, discount: float, ratio: float) -> None:
    side, middle = discount / 6, discount * 2 / 3
    for node in range(NODES - 2):
        earlier[node + 1] = side * (values[node] + values[node + 2]) + middle * values[node + 1]
    # Far from the strike the value is a straight line in the spot.
    earlier[0] = earlier[1] + (earlier[1] - earlier[2]) / ratio
    earlier[-1] = earlier[-2] + (earlier[-2] - earlier[-3]) * ratio


@vector_kernel
def solve_lattice(
    lattice: Floats, series: Records, terms: Records, volatility: float, dividends: Floats
) -> None:
    """Leaves alone a lattice that is solved already. Read it with `premium_at`."""
    sign, strike, rate, carry = series.sign, series.strike, terms.rate, terms.carry
    quarter = math.floor(terms.start * QUARTER_HOURS + 1e-6)
    solved = lattice[_QUARTER] == quarter and lattice[_VOLATILITY] == volatility
    if solved and lattice[_RATE] == rate and lattice[_CARRY] == carry:
        return
    start = quarter / QUARTER_HOURS
    years = max(round((terms.start + terms.years) * QUARTER_HOURS) - quarter, 1) / QUARTER_HOURS
    sigma = min(volatility, _WIDEST / math.sqrt(years))
    step = years / _STEPS
    ratio = math.exp(sigma * math.sqrt(3 * step))
    discount = math.exp(-rate * step)
    shrink = math.exp(-(carry - sigma**2 / 2) * step)
    work = np.empty((5, NODES))
    spots, american, european, american_before, european_before = (
        work[0], work[1], work[2], work[3], work[4],
    )  # fmt: skip
    spot = strike / ratio**_REACH
    for node in range(NODES):
        spots[node] = spot
        american[node] = european[node] = max(sign * (spot - strike), 0.0)
        spot *= ratio
    drift = 1.0
    for steps_left in range(_STEPS - 1, -1, -1):
        _step_back(american, american_before, discount, ratio)
        _step_back(european, european_before, discount, ratio)
        drift *= shrink
        cash = escrow(dividends, start + steps_left * step, start + years, rate) - strike
        for node in range(NODES):
            american[node] = max(american_before[node], sign * (spots[node] * drift + cash))
            european[node] = european_before[node]
    for node in range(NODES):
        lattice[node] = american[node] - european[node]
    density = 1 / math.log(ratio)
    lattice[_CENTRE] = _REACH + (carry - sigma**2 / 2) * years * density
    lattice[_DENSITY], lattice[_RATE], lattice[_CARRY] = density, rate, carry
    # Last, since threads that find it unsolved all write these same figures.
    lattice[_VOLATILITY], lattice[_QUARTER] = volatility, quarter


@inlined
def premium_at(lattice: Floats, log_moneyness: float) -> float:
    """The premium where ln(escrowed spot / strike) is `log_moneyness`."""
    place = lattice[_CENTRE] + log_moneyness * lattice[_DENSITY]
    if place < 1 or place > NODES - 2:
        edge, inward = (1, 1) if place < 1 else (NODES - 2, -1)
        gap = 1 / lattice[_DENSITY]
        reach = math.expm1((place - edge) * gap) / math.expm1(inward * gap)
        return max(lattice[edge] + reach * (lattice[edge + inward] - lattice[edge]), 0.0)
    node = min(int(place), NODES - 3)
    a, b, c, d = cubic_weights(place - node)
    premium = (
        a * lattice[node - 1] + b * lattice[node] + c * lattice[node + 1] + d * lattice[node + 2]
    )
    return max(premium, 0.0)
