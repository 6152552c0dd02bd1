"""One expiry's volatility by strike, free of arbitrage.

That means that the calls' prices fall as the strike rises, and lie on a convex curve. Then no
vertical spread and no butterfly has a negative value.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...pricing.formulas import BACHELIER, european
from ...pricing.implied import implied_spread

_SWEEPS = 30
_ROUNDING = 1e-11  # as a share of the strike


class Smile(NamedTuple):
    """The smile at its quoted strikes, and the market that it was last quoted in."""

    strikes: Floats
    volatilities: Floats
    calls: Floats  # undiscounted; empty if single prices, which must be kept, allow an arbitrage
    model: int
    forward: float
    years: float
    expires: float
    time: float
    spot: float

    def at(self, strikes: Floats, expires: float) -> Floats:
        """For another expiry, a strike counts as the same number of deviations from the spot."""
        if expires != self.expires and min(expires, self.expires) > self.time and self.spot > 0:
            stretch = math.sqrt((self.expires - self.time) / (expires - self.time))
            strikes = self.spot * np.exp(np.minimum(stretch * np.log(strikes / self.spot), 50))
        return read_smile(*self[:6], strikes)


@kernel
def _volatility(model: int, forward: float, years: float, strike: float, call: float) -> float:
    time_value = call - max(forward - strike, 0.0)
    return implied_spread(model, forward, strike, time_value) / math.sqrt(years)


@kernel
def _convex_calls(
    strikes: Floats, calls: Floats, variances: Floats, model: int, forward: float
) -> Floats:
    """Prices near `calls` that allow no arbitrage. Those with the most variance move the most."""
    count, calls = len(strikes), calls.copy()
    # Hildreth's method for least squares, with one constraint for each butterfly.
    pushes = np.zeros(count)
    for _ in range(_SWEEPS):
        largest = 0.0
        for node in range(1, count - 1):
            left = (strikes[node + 1] - strikes[node]) / (strikes[node + 1] - strikes[node - 1])
            right = 1 - left
            bulge = calls[node] - left * calls[node - 1] - right * calls[node + 1]
            give = variances[node] + left**2 * variances[node - 1] + right**2 * variances[node + 1]
            push = max(bulge / give, -pushes[node])
            pushes[node] += push
            calls[node] -= push * variances[node]
            calls[node - 1] += push * left * variances[node - 1]
            calls[node + 1] += push * right * variances[node + 1]
            largest = max(largest, abs(push * give) / strikes[node])
        if largest < _ROUNDING:
            break
    for node in range(count):
        calls[node] = max(calls[node], forward - strikes[node], 0.0)

    # That only comes close, so finish with the highest convex curve that lies below.
    hull, size = np.empty(count, np.int64), 0
    for node in range(count):
        if node:
            calls[node] = min(calls[node], calls[node - 1])
        while size:
            last = hull[size - 1]
            if size > 1:
                before = hull[size - 2]
                slope = (calls[last] - calls[before]) / (strikes[last] - strikes[before])
            else:  # a lognormal call struck at zero is worth the forward
                slope = -1.0 if model == BACHELIER else (calls[last] - forward) / strikes[last]
            if calls[node] >= calls[last] + slope * (strikes[node] - strikes[last]):
                break
            size -= 1
        hull[size], size = node, size + 1
    start = hull[0]
    slope = -1.0 if model == BACHELIER else (calls[start] - forward) / strikes[start]
    for node in range(start):
        calls[node] = calls[start] + slope * (strikes[node] - strikes[start])
    for place in range(1, size):
        before, after = hull[place - 1], hull[place]
        slope = (calls[after] - calls[before]) / (strikes[after] - strikes[before])
        for node in range(before + 1, after):
            calls[node] = calls[before] + slope * (strikes[node] - strikes[before])
    return calls


@kernel
def remove_arbitrage(
    strikes: Floats,
    volatilities: Floats,
    variances: Floats,
    model: int,
    forward: float,
    years: float,
    fixed: bool,
) -> Floats:
    """Mends `volatilities`, whose logarithms have these `variances`, and returns the calls' prices.

    If they are `fixed`, it returns no prices rather than change one.
    """
    raw, errors = np.empty(len(strikes)), np.empty(len(strikes))
    for node in range(len(strikes)):
        spread = volatilities[node] * math.sqrt(years)
        raw[node], _, _, vega = european(model, 1.0, forward, strikes[node], spread)
        errors[node] = variances[node] * (vega * spread) ** 2 + (_ROUNDING * strikes[node]) ** 2
    calls = _convex_calls(strikes, raw, errors, model, forward)
    for node in range(len(strikes)):
        if abs(calls[node] - raw[node]) > _ROUNDING * strikes[node]:
            if fixed:
                return calls[:0]
            mended = _volatility(model, forward, years, strikes[node], calls[node])
            volatilities[node] = volatilities[node] if math.isnan(mended) else mended
    return calls


@kernel
def _slope(strikes: Floats, values: Floats, node: int) -> float:
    """From one node to the next."""
    return (values[node + 1] - values[node]) / (strikes[node + 1] - strikes[node])


@kernel
def _tangent(strikes: Floats, values: Floats, node: int) -> float:
    """The harmonic mean of the slopes on either side, with which a cubic cannot overshoot."""
    before = _slope(strikes, values, max(node - 1, 0))
    after = _slope(strikes, values, min(node, len(strikes) - 2))
    return 2 * before * after / (before + after) if before * after > 0 else 0.0


@kernel
def _interpolate(strikes: Floats, volatilities: Floats, after: int, strike: float) -> float:
    if after == 0 or after == len(strikes):
        return volatilities[max(after - 1, 0)]
    before = after - 1
    slope, gone = _slope(strikes, volatilities, before), strike - strikes[before]
    t = gone / (strikes[after] - strikes[before])
    start = _tangent(strikes, volatilities, before) - slope
    end = _tangent(strikes, volatilities, after) - slope
    return volatilities[before] + gone * (slope + (1 - t) * ((1 - t) * start - t * end))


@kernel
def read_smile(
    strikes: Floats,
    volatilities: Floats,
    calls: Floats,
    model: int,
    forward: float,
    years: float,
    wanted: Floats,
) -> Floats:
    """Cubic between the quoted strikes and flat beyond them, as far as arbitrage allows."""
    found, count = np.empty(len(wanted)), len(strikes)
    for place in range(len(wanted)):
        strike = wanted[place]
        after = int(np.searchsorted(strikes, strike))
        if after < count and strikes[after] == strike:
            found[place] = volatilities[after]
            continue
        found[place] = _interpolate(strikes, volatilities, after, strike)
        if len(calls) < 2:
            continue
        call = limited = european(model, 1.0, forward, strike, found[place] * math.sqrt(years))[0]
        for node in (after - 2, after):  # no lower than the chords on either side, extended
            if 0 <= node < count - 1:
                line = calls[node] + _slope(strikes, calls, node) * (strike - strikes[node])
                limited = max(limited, line)
        if 0 < after < count:  # and no higher than the chord that spans it
            chord = calls[after] + _slope(strikes, calls, after - 1) * (strike - strikes[after])
            limited = min(limited, chord)
        if abs(limited - call) > _ROUNDING * strike:
            mended = _volatility(model, forward, years, strike, limited)
            found[place] = found[place] if math.isnan(mended) else mended
    return found
