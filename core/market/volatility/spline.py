"""A smooth curve through points of unequal accuracy: a penalised cubic B-spline.

It minimises Σ (y − f(x))² / variance + 10 ∫ f‴² + ∫ f″². So a parabola is nearly free, and the
curve bends further only as far as accurate points demand.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiled import kernel

_STIFFNESS, _TENSION = 10.0, 1.0
_KNOT_SPACING, _MOST_SEGMENTS = 0.1, 64
_ROUNDS = 4
_OUTLIER = 3.0  # standard errors
_SPIKE = 0.15  # this far from the median of its neighbours, a point starts out as an outlier


@kernel
def _add_outer(band: Floats, first: int, row: Floats, weight: float) -> None:
    """`band[i, d]` is the matrix's element (i, i − d)."""
    for i in range(len(row)):
        for j in range(i + 1):
            band[first + i, i - j] += weight * row[i] * row[j]


@kernel
def _solve_banded(band: Floats, values: Floats) -> None:
    """By Cholesky's method, in place. Written out so that it is the same on every machine."""
    size = len(values)
    for i in range(size):
        first = max(i - 3, 0)
        for j in range(first, i + 1):
            rest = band[i, i - j]
            for k in range(first, j):
                rest -= band[i, i - k] * band[j, j - k]
            band[i, i - j] = math.sqrt(max(rest, 1e-9)) if i == j else rest / band[j, 0]
        for k in range(first, i):
            values[i] -= band[i, i - k] * values[k]
        values[i] /= band[i, 0]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, min(i + 4, size)):
            values[i] -= band[k, k - i] * values[k]
        values[i] /= band[i, 0]


@kernel
def _spikes(y: Floats) -> Floats:
    """How far each point is from the median of the five around it, where that is far."""
    found = np.zeros(len(y))
    for point in range(len(y) if len(y) >= 5 else 0):
        first = min(max(point - 2, 0), len(y) - 5)
        for candidate in y[first : first + 5]:
            below = above = 0
            for other in y[first : first + 5]:
                below, above = below + (other < candidate), above + (other > candidate)
            if below <= 2 and above <= 2 and abs(y[point] - candidate) > _SPIKE:
                found[point] = y[point] - candidate
    return found


@kernel
def smooth(x: Floats, y: Floats, variances: Floats) -> Floats:
    """The curve at each `x`, which must be in order. A point far from the rest loses its weight."""
    count, reach = len(x), x[-1] - x[0]
    spacing = max(_KNOT_SPACING, reach / _MOST_SEGMENTS)
    segments = int(reach / spacing) + 1
    firsts, bases = np.empty(count, np.int64), np.empty((count, 4))
    for point in range(count):
        place = (x[point] - x[0]) / spacing
        firsts[point] = int(place)
        t = place - firsts[point]
        bases[point, 0], bases[point, 3] = (1 - t) ** 3 / 6, t**3 / 6
        bases[point, 1] = 2 / 3 - t * t * (1 - t / 2)
        bases[point, 2] = 1 - bases[point, 0] - bases[point, 1] - bases[point, 3]
    penalty = np.zeros((segments + 3, 4))
    third, second = np.array([-1.0, 3.0, -3.0, 1.0]), np.array([1.0, -2.0, 1.0])
    slope = np.array([-1.0, 1.0])
    for first in range(segments + 2):
        _add_outer(penalty, first, slope, 1e-4)  # so that a single strike has a solution
        if first <= segments:
            _add_outer(penalty, first, second, _TENSION / spacing**3)
        if first < segments:
            _add_outer(penalty, first, third, _STIFFNESS / spacing**5)

    fitted, misses = np.empty(count), _spikes(y)
    for _ in range(_ROUNDS):
        band, coefficients = penalty.copy(), np.zeros(segments + 3)
        for point in range(count):
            # Beyond the limit, the further off a point is, the less it pulls.
            weight = 1 / max(variances[point], (misses[point] / _OUTLIER) ** 2)
            if abs(misses[point]) > _SPIKE:
                weight *= (_SPIKE / misses[point]) ** 2 / 10
            _add_outer(band, firsts[point], bases[point], weight)
            for k in range(4):
                coefficients[firsts[point] + k] += weight * bases[point, k] * (y[point] - y[0])
        _solve_banded(band, coefficients)
        for point in range(count):
            fitted[point] = y[0]
            for k in range(4):
                fitted[point] += bases[point, k] * coefficients[firsts[point] + k]
            misses[point] = y[point] - fitted[point]
    return fitted
