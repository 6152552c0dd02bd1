"""Yahoo can keep a series' bid and ask as they stood at its last trade, months ago."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats
from ...schemas.symbols import OptionSymbol


def frozen_quotes(
    series: Sequence[OptionSymbol], bids: Floats, asks: Floats, traded_today: Sequence[bool]
) -> list[int]:
    """The places of the untraded series whose quotes the day's traded ones rule out.

    Age alone proves nothing, since many untraded series are quoted live. But of two calls, or two
    puts, the one further in the money is worth more, by at most the gap between their strikes.
    """
    ladders = defaultdict(list)
    for at in np.flatnonzero((asks > 0) & (asks >= bids)).tolist():
        ladders[series[at].root, series[at].expiry, series[at].is_call].append(at)
    depths = np.array([-one.strike if one.is_call else one.strike for one in series])
    traded, frozen = np.array(traded_today), []
    for ladder in map(np.array, ladders.values()):
        live, idle = ladder[traded[ladder]], ladder[~traded[ladder]]
        deeper = depths[idle, None] - depths[live]
        too_high = bids[idle, None] > asks[live] + np.maximum(deeper, 0)
        too_low = asks[idle, None] < bids[live] + np.minimum(deeper, 0)
        frozen += idle[(too_high | too_low).any(axis=1)].tolist()
    return sorted(frozen)
