"""One option at many (spot, volatility) nodes at once, in single precision.

Every loop is free of branches and library calls, so that it compiles to vector instructions. A
node is a `change` in the spot (e^x − 1), its `log_change` x, and a volatility `factor` e^v. The
plain twins of these loops are in `options.py`.

Single precision is enough because only the side that is out of the money is priced here. The rest
of the value is a straight line in the spot, by put-call parity, and is kept in double precision.
"""

import math

import numpy as np

from ..arrays import Floats, Singles
from ..compiled import inlined, kernel, vector_kernel
from .boundary import POINTS, TIMES, WEIGHTS, boundary_depth

f32 = np.float32

DEGREES = 6
CHEBYSHEV = np.cos(np.pi * (np.arange(DEGREES) + 0.5) / DEGREES)
# From values at the CHEBYSHEV points to the coefficients of 1, t, t², …
TO_POWERS = np.linalg.inv(np.vander(CHEBYSHEV, increasing=True))


@inlined
def _gaussian(z: np.float32) -> np.float32:
    """exp(−z²/2), to 1e-7 of itself: a power of two times a polynomial."""
    power = max(z * z * f32(-0.7213475204), f32(-90))
    whole = np.rint(power)
    t = power - whole
    tail = f32(0.05550742616) + t * (f32(0.009675459746) + t * f32(0.001326697039))
    fraction = f32(1.000000071) + t * (f32(0.6931469492) + t * (f32(0.2402212175) + t * tail))
    return fraction * np.int32((np.int32(whole) + 127) << 23).view(f32)


@inlined
def _mills(t: np.float32) -> np.float32:
    """N(−z)·exp(z²/2), to 5e-8 of itself, where t = 1/(1 + 0.23z) and z ≥ 0."""
    tail = f32(-0.2620801454) + t * (f32(0.2833989318) + t * f32(-0.07715158862))
    tail = f32(0.1116426963) + t * (f32(-0.01683921617) + t * (f32(0.2809286226) + t * tail))
    return t * (f32(0.09198729469) + t * (f32(0.08811338168) + t * tail))


@inlined
def _widened(z: np.float32) -> np.float32:
    return f32(1) + f32(0.23) * abs(z)


@inlined
def _normal_cdf(z: np.float32) -> np.float32:
    tail = _gaussian(z) * _mills(f32(1) / _widened(z))
    return f32(1) - tail if z > 0 else tail


@inlined
def polynomial(t: np.float32, c: tuple[np.float32, ...]) -> np.float32:
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))))


@vector_kernel
def black(
    values: Singles,
    sign: float,
    moneyness: float,
    spread: float,
    change: Singles,
    log_change: Singles,
    factor: Singles,
) -> None:
    """ω(F·N(ωd₁) − N(ωd₂)) for a strike of 1, where F = `moneyness`·e^x.

    F·n(d₁) = n(d₂), so one exponential serves both terms.
    """
    omega, forward, width = f32(sign), f32(moneyness), f32(spread)
    distance, intrinsic = f32(math.log(moneyness)), f32(moneyness - 1)
    for node in range(len(values)):
        s = width * factor[node]
        d1 = (distance + log_change[node]) / s + f32(0.5) * s
        d2 = d1 - s
        first, second = _widened(d1), _widened(d2)
        inverse = f32(1) / (first * second)
        density = _gaussian(d2)
        asset, cash = density * _mills(second * inverse), density * _mills(first * inverse)
        gain = intrinsic + forward * change[node]
        above_first, above_second = omega * d1 > 0, omega * d2 > 0
        whole = (gain if above_second else gain + f32(1)) if above_first else f32(0)
        whole -= f32(1) if above_second and not above_first else f32(0)
        asset = -asset if above_first else asset
        cash = -cash if above_second else cash
        values[node] = omega * (whole + (asset - cash))


@vector_kernel
def binary(
    values: Singles,
    sign: float,
    moneyness: float,
    spread: float,
    log_change: Singles,
    factor: Singles,
) -> None:
    """N(ωd₂). At expiry a call pays at the strike too, which the tiny shift sees to."""
    omega, distance, width = f32(sign), f32(math.log(moneyness) + 1e-10), f32(spread)
    for node in range(len(values)):
        s = width * factor[node]
        values[node] = _normal_cdf(omega * ((distance + log_change[node]) / s - f32(0.5) * s))


@vector_kernel
def bachelier(
    values: Singles, gain: float, slope: float, spread: float, change: Singles, factor: Singles
) -> None:
    """m·N(m/s) + s·n(m/s), where m = `gain` + `slope`·change is what exercise would pay."""
    at_spot, per_change, width = f32(gain), f32(slope), f32(spread)
    for node in range(len(values)):
        s, m = width * factor[node], at_spot + per_change * change[node]
        d = m / s
        tail = f32(0.3989422804) * s - abs(m) * _mills(f32(1) / _widened(d))
        values[node] = max(m, f32(0)) + _gaussian(d) * tail


@kernel
def _depths(table: Floats, point: int, log_spread: float, reach: float) -> tuple[np.float32, ...]:
    """The boundary's depth as a polynomial in t, where the log spread moves by `reach`·t."""
    c0 = c1 = c2 = c3 = c4 = c5 = 0.0
    for k in range(DEGREES):
        depth = boundary_depth(table, point, log_spread + reach * CHEBYSHEV[k])
        c0 += TO_POWERS[0, k] * depth
        c1 += TO_POWERS[1, k] * depth
        c2 += TO_POWERS[2, k] * depth
        c3 += TO_POWERS[3, k] * depth
        c4 += TO_POWERS[4, k] * depth
        c5 += TO_POWERS[5, k] * depth
    return f32(c0), f32(c1), f32(c2), f32(c3), f32(c4), f32(c5)


@vector_kernel
def add_early_exercise(
    values: Singles,
    scratch: Singles,
    sign: float,
    moneyness: float,
    interest: float,
    income: float,
    spread: float,
    scale: float,
    table: Floats,
    change: Singles,
    log_change: Singles,
    volatility_move: Singles,
    factor: Singles,
    move_range: Floats,
) -> None:
    """Adds `scale` × the premium of `boundary.py` for a strike of 1 and a spot of `moneyness`·e^x.

    Nodes inside the exercise region are set to −1e30, for the caller's floor to replace.
    """
    gain, loss = (income, interest) if sign > 0 else (interest, income)
    centre, reach = (move_range[0] + move_range[1]) / 2, (move_range[1] - move_range[0]) / 2
    log_spread = math.log(spread) + centre
    start, omega = f32(-sign * math.log(moneyness) - table[0, POINTS + 1]), f32(sign)
    places, inverses = scratch[0], scratch[1]
    middle, narrow, width = f32(centre), f32(1 / reach), f32(spread)
    for node in range(len(values)):
        places[node] = min(max((volatility_move[node] - middle) * narrow, f32(-1)), f32(1))
        inverses[node] = f32(1) / (width * factor[node])

    for point in range(POINTS):
        wait, depths = TIMES[point], _depths(table, point, log_spread, reach)
        height, steep = start + f32((gain - loss) * wait), f32(1 / math.sqrt(wait))
        half = f32(spread * math.sqrt(wait) / 2)
        earned = scale * WEIGHTS[point] * gain * math.exp(-gain * wait)
        forgone = scale * WEIGHTS[point] * loss * math.exp(-loss * wait)
        # A put earns on the strike and forgoes on the spot; a call does the opposite.
        earn = f32(earned * (moneyness if sign > 0 else 1.0))
        forgo = f32(forgone * (1.0 if sign > 0 else moneyness))
        earn_more, forgo_more = (earn, f32(0)) if sign > 0 else (f32(0), forgo)
        for node in range(len(values)):
            above = (height - omega * log_change[node]) * inverses[node]
            d, w = steep * (above + polynomial(places[node], depths)), half * factor[node]
            earning = (earn + earn_more * change[node]) * _normal_cdf(w - d)
            values[node] += earning - (forgo + forgo_more * change[node]) * _normal_cdf(-w - d)

    depths = _depths(table, len(TIMES), log_spread, reach)
    for node in range(len(values)):
        above = (start - omega * log_change[node]) * inverses[node]
        values[node] = values[node] if above + polynomial(places[node], depths) > 0 else f32(-1e30)
