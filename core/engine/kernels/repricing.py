"""The hot loop: adds up the curved part of many legs' values at the horizon, node by node.

The nodes are either a ladder's or all the scenarios. Its plain twin is `full_revaluation.py`.
"""

import math

import numpy as np

from ...arrays import Floats, Indices, Singles
from ...compiled import kernel, vector_kernel
from ...pricing.formulas import BACHELIER, BINARY, BLACK, cubic_weights
from ...pricing.lattice import premium_at, solve_lattice
from ...pricing.options import GREEK_LATTICES, LOWEST_SPOT, SHIFTED_SPREAD
from ...pricing.terms import Records
from ...pricing.vector import add_early_exercise, bachelier, binary, black

f32 = np.float32

_NO_SPREAD = 1e-12  # for a binary that expires by the horizon: its formula becomes a step
_LATTICE_STEP = 0.25  # in log volatility
_EXERCISE_DOUBT = 0.1  # in deviations of the price at the expiry


@kernel
def _rebase(moved: Singles, change: Singles, offset: float, slope: float) -> None:
    """The change and its log for a price that is not just the spot times e^x."""
    for node in range(len(change)):
        ratio = max(1 + offset + slope * change[node], LOWEST_SPOT)
        moved[0, node], moved[1, node] = ratio - 1, math.log(ratio)


def lattice_count(ranges: Floats) -> int:
    """How many a series needs, for its Greeks and for volatility moves within these ranges."""
    return GREEK_LATTICES + math.ceil(np.ptp(ranges) / _LATTICE_STEP) + 4


@vector_kernel
def _add_dividend_exercise(
    values: Singles,
    series: Records,
    terms: Records,
    log_moneyness: float,
    scale: float,
    log_change: Singles,
    volatility_move: Singles,
    move_range: Floats,
    first: int,
    dividends: Floats,
    lattices: Floats,
) -> None:
    """Lattices at a few volatilities, and a cubic between them.

    Lattice k is at a move of (`first` + k) steps, so a series' pivots share their lattices.
    """
    lowest, highest = move_range[1], move_range[0]
    for node in range(len(values)):
        lowest, highest = min(lowest, volatility_move[node]), max(highest, volatility_move[node])
    lowest, highest = max(lowest, move_range[0]), min(highest, move_range[1])
    for k in range(
        int(lowest / _LATTICE_STEP - first) - 1, int(highest / _LATTICE_STEP - first) + 3
    ):
        volatility = series.volatility * math.exp((first + k) * _LATTICE_STEP)
        solve_lattice(lattices[k], series, terms, volatility, dividends)
    for node in range(len(values)):
        place = min(max(volatility_move[node], lowest), highest) / _LATTICE_STEP - first
        k, where = int(place), log_moneyness + log_change[node]
        a, b, c, d = cubic_weights(place - k)
        values[node] += scale * (
            a * premium_at(lattices[k - 1], where)
            + b * premium_at(lattices[k], where)
            + c * premium_at(lattices[k + 1], where)
            + d * premium_at(lattices[k + 2], where)
        )


@vector_kernel
def _floor(values: Singles, level: float, slope: float, change: Singles) -> None:
    at_spot, per_change = f32(level), f32(slope)
    for node in range(len(values)):
        values[node] = max(values[node], at_spot + per_change * change[node])


@vector_kernel
def _add(total: Floats, weight: float, values: Singles) -> None:
    for node in range(len(values)):
        total[node] += weight * values[node]


@vector_kernel
def _add_line(total: Floats, slope: float, change: Singles) -> None:
    for node in range(len(change)):
        total[node] += slope * change[node]


@vector_kernel
def _add_intrinsic(
    total: Floats, weight: float, gain: float, slope: float, change: Singles
) -> None:
    for node in range(len(change)):
        total[node] += weight * max(gain + slope * change[node], 0.0)


@vector_kernel
def _add_delivery(
    total: Floats,
    weight: float,
    gain: float,
    slope: float,
    at_expiry: Singles,
    doubt: float,
    at_horizon: Singles,
) -> None:
    """A series that is in the money at its expiry becomes the underlying, which runs on.

    Within `doubt` of the strike only a part is exercised, as holders' own instructions have it.
    Without that, a scenario would jump by the whole later move as a tick took it past the strike.
    """
    steepness = 0.5 / max(doubt, 1e-9)
    for node in range(len(total)):
        exercised = min(max(0.5 + steepness * (gain + slope * at_expiry[node]), 0.0), 1.0)
        total[node] += weight * exercised * (gain + slope * at_horizon[node])


@kernel
def reprice(
    totals: Floats,
    rows: Indices,
    quantities: Floats,
    routes: int,
    legs: Records,
    all_series: Records,
    all_terms: Records,
    spot: float,
    swing: float,
    spots: Singles,
    own_spots: Singles,
    own_deviations: Floats,
    final_change: Singles,
    volatilities: Singles,
    ranges: Floats,
    tables: Floats,
    dividends: Floats,
    lattices: Floats,
) -> None:
    """Adds the legs on `routes` to their pivots' rows of `totals`, or to its only row.

    `own_spots` and `own_deviations` are those of `ExpiryMoves`, and `final_change` is that of
    `Priced`. They are by scenario, so a leg that needs them is never routed to the ladder.
    """
    work = np.empty((5, spots.shape[1]), f32)
    values, moved, scratch = work[0], work[1:3], work[3:5]
    rebased = (0.0, 0.0, -1)  # what `moved` holds; the series of one expiry share it
    first_lattice = math.floor(ranges[:, 0].min() / _LATTICE_STEP) - 1
    for index in range(len(rows)):
        leg, series = legs[rows[index]], all_series[rows[index]]
        if not leg.route & routes or quantities[index] == 0:
            continue
        terms, weight = all_terms[series.expiry], quantities[index] * series.units
        own = np.int64(leg.own_moves)
        nodes = spots if own < 0 else own_spots[own]
        change = nodes[0]
        if terms.years == 0 and series.model != BINARY:
            gain = leg.side * ((spot - leg.paid) * terms.basis - series.strike)
            slope = leg.side * swing * terms.basis
            if series.physical and own >= 0:
                doubt = _EXERCISE_DOUBT * own_deviations[own] * abs(slope)
                _add_delivery(totals[0], weight, gain, slope, change, doubt, final_change)
            else:
                _add_intrinsic(totals[0], weight, gain, slope, change)
            continue
        if own >= 0:  # the straight part too, which the totals leave out for such a leg
            _add_line(totals[0], weight * leg.slope, change)
        spread = series.volatility * math.sqrt(terms.years) if terms.years else _NO_SPREAD
        table = terms.tables[int(series.sign > 0)]
        base, strike, exercise_spread = spot, series.strike, spread
        if series.model == BACHELIER:
            shift = spread / SHIFTED_SPREAD - series.strike
            strike, exercise_spread = series.strike + shift, SHIFTED_SPREAD
            base = max(spot + shift, strike * LOWEST_SPOT)

        rebase = (-(leg.paid + leg.escrow) / base, swing / base, own)
        if rebase[:2] != (0.0, 1.0) and (series.model != BACHELIER or table >= 0):
            if rebase != rebased:
                _rebase(moved, change, rebase[0], rebase[1])
                rebased = rebase
            nodes = moved

        # Values are in units of `scale`, so that none of the loops has to multiply by it.
        scale = math.exp(-terms.rate * terms.years) * (strike if series.model == BLACK else 1.0)
        moneyness = base * terms.basis * math.exp(terms.carry * terms.years) / strike
        for part in range(leg.pivot_count):
            pivot = leg.pivots[part]
            move, factor = volatilities[pivot, 0], volatilities[pivot, 1]
            if series.model == BACHELIER:
                gain = leg.side * (spot - series.strike)
                bachelier(values, gain, leg.side * swing, spread, change, factor)
            elif series.model == BINARY:
                binary(values, series.sign, moneyness, spread, nodes[1], factor)
            else:
                black(values, leg.side, moneyness, spread, nodes[0], nodes[1], factor)

            if terms.american and (table >= 0 or leg.escrow > 0):
                if leg.escrow > 0:
                    _add_dividend_exercise(
                        values, series, terms, math.log(base / strike), 1 / scale, nodes[1], move,
                        ranges[pivot], first_lattice, dividends,
                        lattices[rows[index], GREEK_LATTICES:],
                    )  # fmt: skip
                else:
                    add_early_exercise(
                        values, scratch, series.sign, base / strike, terms.rate * terms.years,
                        (terms.rate - terms.carry) * terms.years, exercise_spread, strike / scale,
                        tables[table], nodes[0], nodes[1], move, factor, ranges[pivot],
                    )  # fmt: skip
                at_once = series.sign * (spot - leg.paid - series.strike) - leg.level
                _floor(values, at_once / scale, (series.sign * swing - leg.slope) / scale, change)
            total = totals[pivot if len(totals) > 1 else 0]
            _add(total, weight * leg.weights[part] * scale, values)
