"""The rule that spreads volatility indices' moves over the nine pivots."""

from collections.abc import Callable, Mapping

import numpy as np

from ....schemas.config.scenarios import PivotSettings
from ...arrays import Floats
from ..columns import TENOR_DAYS

_SIDES = {25: 1, 50: 0, 75: -1}


def spread_over_pivots(
    index_moves: Mapping[int, Floats], noise: Callable[[str], Floats], rule: PivotSettings
) -> dict[str, Floats]:
    """Pivot moves from log changes in indices, keyed by their tenor in days.

    `noise(name)` gives independent shocks of variance 1. A tenor with no index follows the
    nearest known one, damped, with noise of its own: that bends and tilts the term structure.
    One more noise, shared by the tenors, turns the skew.
    """
    known = dict(index_moves)
    skew = noise("skew")
    pivots = {}
    for tenor in ("1m", "3m", "1y"):
        days = TENOR_DAYS[tenor]
        if days not in known:
            nearest = min(known, key=lambda other, days=days: abs(np.log(other / days)))
            follows = known[nearest] * term_damping(nearest, days, rule)
            known[days] = follows + rule.term_noise * np.std(follows) * noise(tenor)
        level = known[days]
        turn = rule.skew_noise * np.std(level) * skew
        pivots |= {f"{tenor}:{delta}": level + side * turn for delta, side in _SIDES.items()}
    return pivots


def term_damping(from_days: float, to_days: float, rule: PivotSettings) -> float:
    """How much one tenor's volatility moves for a move in another's."""
    return (from_days / to_days) ** rule.term_exponent
