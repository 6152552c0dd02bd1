"""Closed forms for European options, undiscounted.

`sign` is +1 for a call and -1 for a put; `spread` is σ√T. Each returns the value, its first and
second derivatives in the forward, and its derivative in the spread.
"""

import math

from ..compiled import inlined, kernel

BLACK, BACHELIER, BINARY = 0, 1, 2


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@kernel
def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@kernel
def european(
    model: int, sign: float, forward: float, strike: float, spread: float
) -> tuple[float, float, float, float]:
    """Black: ω(F·N(ωd₁) − K·N(ωd₂)). Bachelier: ω(F − K)·N(ωd) + s·n(d). Binary: N(ωd₂)."""
    if model == BACHELIER:
        d = (forward - strike) / spread
        exercised, density = normal_cdf(sign * d), normal_pdf(d)
        value = sign * (forward - strike) * exercised + spread * density
        return value, sign * exercised, density / spread, density
    d1 = math.log(forward / strike) / spread + spread / 2
    d2 = d1 - spread
    if model == BINARY:
        slope = sign * normal_pdf(d2) / (forward * spread)
        return normal_cdf(sign * d2), slope, -slope * d1 / (forward * spread), -slope * forward * d1
    delta, density = normal_cdf(sign * d1), normal_pdf(d1)
    value = sign * (forward * delta - strike * normal_cdf(sign * d2))
    return value, sign * delta, density / (forward * spread), forward * density


@inlined
def cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Lagrange weights at `t` for nodes at -1, 0, 1 and 2."""
    inner, outer = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return -inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)
