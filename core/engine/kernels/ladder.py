"""The ladder: a few hundred nodes that stand in for 10,000 scenarios.

A series' P&L depends on two numbers a scenario, its underlying's return and its pivot's move. So
series are priced on a grid of those two, the grids are added by pivot, and each sum is
interpolated to the scenarios once: cubic in the return, Chebyshev in the volatility.

The grid covers only the dense core of the scenarios, and leans with the pivot's regression on
the return, which keeps it narrow. The sparse fringe, where the worst losses lie, is priced
exactly. So are a few probes inside the core, which measure the error of every interpolation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Singles
from ...compiled import inlined, vector_kernel
from ...pricing.vector import CHEBYSHEV, DEGREES, TO_POWERS, polynomial

f32 = np.float32

RUNGS = 64  # spot nodes
_CELLS = RUNGS - 3
_GRID = RUNGS * DEGREES
# Scenarios priced exactly: at each end, far out in volatility, and inside the core.
_ENDS, _OUTLIERS, PROBES = 32, 76, 48
_FEWEST_SCENARIOS = 2000
_CELLS_IN_A_SPREAD = 3.0  # a series that is sharper than this is priced in every scenario
PADDING = 16  # runs are rounded up to whole vectors, so arrays need this much slack


@dataclass(frozen=True, slots=True)
class Ladder:
    spots: Singles  # as `SortedMoves.spots`, at the grid's nodes and then at the `exact` scenarios
    volatilities: Singles  # as `SortedMoves.volatilities`
    exact: NDArray[np.uint32]  # probes first
    starts: NDArray[np.uint32]  # each cell's first scenario
    fractions: Singles  # how far across its cell each scenario lies
    leans: Floats  # for each pivot: t = v·[0] + [1] + cell·[2] runs from -1 to 1 over the grid
    narrowest: Floats  # for each pivot, the least σ√T that the grid resolves


def lay_ladder(returns: Floats, pivots: Singles, count: int) -> Ladder | None:
    """For sorted scenarios. None where a ladder would save nothing."""
    if count < _FEWEST_SCENARIOS or returns[count - _ENDS - 1] - returns[_ENDS] < 1e-6:
        return None
    core = np.arange(_ENDS, count - _ENDS)
    x, moves = returns[core], pivots[:, _ENDS : count - _ENDS].astype(np.float64)
    step = (x[-1] - x[0]) / _CELLS
    centred = x - x.mean()
    slopes = (moves * centred).sum(1) / (centred * centred).sum()
    residuals = moves - np.outer(slopes, x)
    away = np.abs(residuals - residuals.mean(1, keepdims=True)).max(0)
    by_distance = np.argsort(-away, kind="stable")
    outliers, inside = by_distance[:_OUTLIERS], np.sort(by_distance[_OUTLIERS:])
    low, high = residuals[:, inside].min(1), residuals[:, inside].max(1)
    middles, reaches = (low + high) / 2, np.maximum((high - low) / 2, 0.01)

    # Probes go where a loss's tail can be: near both ends, far out in volatility, and anywhere.
    quarter = PROBES // 4
    near_end = np.arange(quarter) ** 2 + np.arange(quarter) + 1
    probes = np.concatenate(
        [
            inside[near_end],
            inside[-1 - near_end],
            by_distance[_OUTLIERS + near_end],
            inside[np.linspace(0, len(inside), quarter + 2, dtype=int)[1:-1]],
        ]
    )
    fringe = np.setdiff1d(np.arange(len(returns)), np.delete(core, outliers))
    exact = np.append(core[probes], fringe)
    exact = np.append(exact, np.full(-len(exact) % PADDING, exact[-1]))

    rungs = x[0] + step * np.arange(-1, RUNGS - 1)
    logs = np.append(np.tile(rungs, DEGREES), returns[exact])
    grid = slopes[:, None, None] * rungs + (middles + reaches * CHEBYSHEV[:, None]).T[:, :, None]
    nodes = np.hstack([grid.reshape(len(pivots), _GRID), pivots[:, exact]])
    places = (x - x[0]) / step
    cells = np.minimum(places.astype(int), _CELLS - 1)
    fractions = np.zeros(len(returns) + PADDING, f32)
    fractions[core] = places - cells
    return Ladder(
        spots=np.array([np.expm1(logs), logs], dtype=f32),
        volatilities=np.stack([nodes, np.exp(nodes)], axis=1).astype(f32),
        exact=exact.astype(np.uint32),
        starts=(_ENDS + np.searchsorted(cells, np.arange(_CELLS + 1))).astype(np.uint32),
        fractions=fractions,
        leans=np.stack([np.ones(len(pivots)), -middles - slopes * x[0], -slopes * step], axis=1)
        / reaches[:, None],
        narrowest=_CELLS_IN_A_SPREAD * step / np.exp(np.quantile(moves, 0.02, axis=1)),
    )


@inlined
def _across(cubics: Singles, power: int, cell: int) -> tuple[np.float32, ...]:
    return (
        cubics[power, 0, cell],
        cubics[power, 1, cell],
        cubics[power, 2, cell],
        cubics[power, 3, cell],
        cubics[power, 4, cell],
        cubics[power, 5, cell],
    )


@vector_kernel
def _fit(cubics: Singles, powers: Floats, sums: Floats, level: float) -> None:
    """cubics[a, b, cell] multiplies fractionᵃ·tᵇ. Taking out `level` spares single precision."""
    for degree in range(DEGREES):
        for rung in range(RUNGS):
            powers[rung] = 0.0
        for k in range(DEGREES):
            weight, row = TO_POWERS[degree, k], sums[k * RUNGS :]
            for rung in range(RUNGS):
                powers[rung] += weight * (row[rung] - level)
        for cell in range(_CELLS):
            a, b, c, d = powers[cell], powers[cell + 1], powers[cell + 2], powers[cell + 3]
            cubics[0, degree, cell] = b
            cubics[1, degree, cell] = c - b * 0.5 - (a + a + d) * (1 / 6)
            cubics[2, degree, cell] = (a + c) * 0.5 - b
            cubics[3, degree, cell] = (b - c) * 0.5 + (d - a) * (1 / 6)


@vector_kernel
def spread(
    total: Floats,
    sums: Floats,
    volatilities: Singles,
    exact: NDArray[np.uint32],
    starts: NDArray[np.uint32],
    fractions: Singles,
    leans: Floats,
) -> float:
    """Adds each pivot's summed ladder to every scenario. Returns the probes' RMS error."""
    values = np.zeros(len(fractions), f32)
    cubics, powers = np.empty((4, DEGREES, RUNGS), f32), np.empty(RUNGS)
    patches, levels = np.zeros(len(exact)), 0.0
    for pivot in range(len(sums)):
        ladder = sums[pivot]
        if ladder[0] == 0 and ladder[RUNGS - 1] == 0 and ladder[RUNGS // 2] == 0:
            continue
        level = ladder[_GRID // 2 + RUNGS // 2]
        levels += level
        _fit(cubics, powers, ladder, level)
        narrow, tilt = f32(leans[pivot, 0]), f32(leans[pivot, 2])
        for cell in range(_CELLS):
            first = starts[cell]
            run, across, moves = values[first:], fractions[first:], volatilities[pivot, 0, first:]
            offset = f32(leans[pivot, 1] + cell * leans[pivot, 2])
            c0, c1 = _across(cubics, 0, cell), _across(cubics, 1, cell)
            c2, c3 = _across(cubics, 2, cell), _across(cubics, 3, cell)
            # Running on to a whole vector, and adding nothing there, beats a scalar remainder.
            length = np.int32(starts[cell + 1] - first)
            for i in range((length + PADDING - 1) // PADDING * PADDING):
                u = across[i]
                t = moves[i] * narrow + (offset + u * tilt)
                upper = polynomial(t, c2) + u * polynomial(t, c3)
                value = polynomial(t, c0) + u * (polynomial(t, c1) + u * upper)
                run[i] += value if np.int32(i) < length else f32(0)
        for node in range(len(exact)):
            patches[node] += ladder[_GRID + node]
    square = 0.0
    for probe in range(PROBES):
        square += (values[exact[probe]] + levels - patches[probe]) ** 2
    for node in range(len(exact)):
        patches[node] += total[exact[node]]
    for scenario in range(len(total)):
        total[scenario] += values[scenario] + levels
    for node in range(len(exact)):
        total[exact[node]] = patches[node]
    return np.sqrt(square / PROBES)
