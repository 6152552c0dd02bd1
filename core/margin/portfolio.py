"""An account's P&L in every scenario under three correlations, kept up exposure by exposure."""

import numpy as np

from ..arrays import Floats, Singles
from ..compiled import kernel
from .exposure import Exposure
from .moves import Permutation
from .tally import LEVEL, SLOPE


@kernel
def _add(
    totals: Floats,
    sign: float,
    stored: Singles,
    tally: Floats,
    change: Floats,
    historical: Permutation,
    shuffle: Permutation,
) -> None:
    """To the rows historical and, if there are more, ranked and shuffled."""
    pnl = np.empty(len(change))
    if len(stored):
        for scenario in range(len(pnl)):
            pnl[scenario] = sign * stored[scenario]
    else:
        level, slope = sign * tally[LEVEL], sign * tally[SLOPE]
        for scenario in range(len(pnl)):
            pnl[scenario] = level + slope * change[scenario]
    as_set = totals[0]
    for scenario in range(len(pnl)):
        as_set[scenario] += pnl[historical[scenario]]
    if len(totals) > 1:
        ranked, shuffled = totals[1], totals[2]
        for scenario in range(len(pnl)):
            ranked[scenario] += pnl[scenario]
        for scenario in range(len(pnl)):
            shuffled[scenario] += pnl[shuffle[scenario]]


class Portfolio:
    """The stress is on single stocks; everything else keeps its historical order."""

    def __init__(self, size: int) -> None:
        self._others = np.zeros((1, size))
        self._stocks: Floats | None = None

    def add(self, exposure: Exposure, sign: float) -> None:
        moves = exposure.moves
        if moves is None:
            return
        totals, shuffle = self._others, moves.historical
        if exposure.valuation.single_name:
            if self._stocks is None:
                self._stocks = np.zeros((3, moves.size))
            totals, shuffle = self._stocks, moves.independent
        _add(totals, sign, exposure.stored, exposure.tally, moves.change, moves.historical, shuffle)

    def historical(self) -> Floats:
        return self._others[0] + (0.0 if self._stocks is None else self._stocks[0])

    def recorrelated(self, with_market: Permutation) -> list[Floats]:
        """Under perfect and under zero correlation."""
        if self._stocks is None:
            return []
        others, (_, ranked, shuffled) = self._others[0], self._stocks
        return [others + ranked.take(with_market), others + shuffled]
