"""The expiries that do not see their underlying's two-day move.

One that falls within the horizon sees the price on the path at that moment. One whose forward has
a life of its own, as a VIX option's has, sees that forward's move.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Indices, Singles
from ..calendar import horizon, new_york_date
from ..products.product import FactorQuery
from .factors import FactorCache
from .paths import move_until, path_start
from .underlying import Priced, Underlying


@dataclass(frozen=True, slots=True)
class ExpiryMoves:
    made_for: object  # equal whenever the rest would be
    rows: Indices  # for each expiry, its row in the next two; -1 if it has none
    spots: Singles  # for each row, as `SortedMoves.spots`
    deviations: Floats  # of the change in each row
    warnings: tuple[str, ...]


def expiry_moves(
    underlying: Underlying,
    priced: Priced,
    moments: Floats,
    as_of: float,
    factors: FactorCache,
    last: ExpiryMoves | None,
) -> ExpiryMoves:
    """`moments` are the expiries'. `last` is given back if it still holds."""
    product, instrument, moves = underlying.product, underlying.instrument, priced.moves
    later, start = horizon(as_of, factors.settings.horizon_days), path_start(as_of)
    own_forwards = product.has_own_forwards(instrument)
    chosen = np.flatnonzero((moments > as_of) & ((moments < later) | own_forwards))
    made_for = moves, start if len(chosen) else None, len(moments), moments[chosen].tolist()
    if last and last.made_for == made_for:
        return last
    distinct, places = np.unique(moments[chosen], return_inverse=True)
    rows, spots = np.full(len(moments), -1, np.int32), np.empty((len(distinct), 2, moves.size))
    rows[chosen], warnings = places, {}
    for row, moment in enumerate(distinct.tolist()):
        forward = moves
        if own_forwards:
            query = FactorQuery(factors.scenarios, new_york_date(as_of), None, priced.valuation)
            factor = product.forward_factor(instrument, priced.factor, new_york_date(moment), query)
            forward = factors.load(factor)
            warnings |= dict.fromkeys(forward.warnings)
        returns = forward.returns_as_set
        if moment < later:
            returns = move_until(returns, moves.count, start, moment, factors.settings)
        returns = returns[moves.order]
        spots[row] = returns if moves.absolute else np.expm1(returns), returns
    deviations = spots[:, 0, : moves.count].std(axis=1)
    return ExpiryMoves(made_for, rows, spots.astype(np.float32), deviations, tuple(warnings))
