"""A root's moves in the stress scenarios, at each of the model's tenors."""

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ...history import FuturesHistory
from ...products.known_symbols import VIX
from ..columns import TENOR_DAYS
from ..history.calibration_data import CalibrationData
from ..history.daily_moves import DailyMoves, price_moves
from ..history.names import index_or_follower
from ..models.stress import StressRows, beta_to
from .fitting import FittedRoot
from .tenors import NEAREST_MONTH, TENORS, contract_moves, follows_vix, median_prices, rows_of


def stress_moves(
    history: FuturesHistory,
    fitted: FittedRoot,
    market: DailyMoves | None,
    stress: StressRows,
    sources: CalibrationData,
    settings: ScenarioSettings,
) -> tuple[Floats, tuple[str, ...]]:
    """A row for each tenor, and the scenarios in which the moves are the real ones."""
    absolute, stated = fitted.model.absolute, stress.stated(history.root)
    to_nearest = _betas(fitted, fitted.moves[NEAREST_MONTH])
    assert to_nearest is not None
    price = abs(median_prices(rows_of(history, slice(-1, None)))[0])

    def from_nearest(returns: Floats) -> Floats:
        return np.outer(to_nearest, price * np.expm1(returns) if absolute else returns)

    if follows_vix(history.root):
        volatility = stress.pivot(index_or_follower("SPX", sources.indices) or "", TENOR_DAYS["1m"])
        vix = sources.histories.get(VIX)
        betas = vix and _betas(fitted, price_moves(vix))
        if betas is None:  # a contract that is about to expire moves as the index does
            betas = to_nearest / to_nearest[0]
        moves = np.outer(betas, volatility)
    elif market is not None and (betas := _betas(fitted, market)) is not None:
        moves = np.outer(betas, stress.market_moves)
    else:  # with no beta to measure, the nearest month moves as far as the market does
        moves = from_nearest(stress.market_moves)

    replayed = []
    for row, days in stress.closes.items():
        found = np.flatnonzero(np.isin(history.dates, np.array(days, "datetime64[D]")))
        if len(found) == len(days) and np.isnan(stated[row]):
            two_days = rows_of(history, found.tolist())
            if real := contract_moves(two_days, settings.futures, absolute=absolute):
                moves[:, row] = real.at_tenors(TENORS)[0]
                replayed.append(stress.names[row])
    return np.where(np.isnan(stated), moves, from_nearest(stated)), tuple(replayed)


def _betas(fitted: FittedRoot, leader: DailyMoves) -> Floats | None:
    """None if they share too few days. Tenors beyond those measured take the last one's."""
    betas = [beta_to(leader, moves) for moves in fitted.moves.values()]
    return None if None in betas else np.array(betas + betas[-1:] * (len(TENORS) - len(betas)))
