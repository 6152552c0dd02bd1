"""Each tenor's own shocks: simulated at the refit, and as they have turned out since."""

from collections.abc import Callable
from datetime import date

import numpy as np

from ....schemas.config.scenarios import ScenarioSettings
from ...arrays import Floats
from ...history import FuturesHistory
from ..columns import shock_column
from ..history.daily_moves import DailyMoves, count_until
from ..metadata import Fit, FuturesRoot
from ..models.copula import Copula, in_rank_order
from ..models.garch import two_day_quantiles
from .fitting import FittedRoot, neighbour
from .tenors import contract_moves, rows_of


def simulated_shocks(
    root: str,
    fitted: FittedRoot,
    copula: Copula,
    vector_of: Callable[[int, Fit, DailyMoves], Floats],
    count: int,
) -> Floats:
    """A row for each tenor. `vector_of` gives a measured tenor's place in the copula."""
    rows, quantiles = [], np.zeros(count)
    for tenor in fitted.model.tenors:
        if tenor.fit is None:  # it keeps the distribution of the last that was measured
            draws = copula.noise(shock_column(root, tenor.days))
        else:
            quantiles = two_day_quantiles(tenor.fit, count)
            draws = copula.draws(vector_of(tenor.days, tenor.fit, fitted.shocks[tenor.days]))
        rows.append(tenor.multiple * in_rank_order(quantiles, draws))
    return np.array(rows)


def shocks_since(
    model: FuturesRoot, history: FuturesHistory | None, day: date, settings: ScenarioSettings
) -> dict[int, DailyMoves]:
    """By measured tenor. Empty if the history lacks `day`, whose prices the moves start from."""
    known = 0 if history is None else count_until(history.dates, day)
    if history is None or not known or history.dates[known - 1].item() != day:
        return {}
    recent = rows_of(history, slice(known - 1, None))
    moves = contract_moves(recent, settings.futures, absolute=model.absolute)
    betas = {tenor.days: tenor.beta for tenor in model.tenors if tenor.fit}
    at = dict(zip(betas, moves.at_tenors(list(betas)).T, strict=True))
    shocks = {}
    for days, beta in betas.items():
        inner = neighbour(days, model.level_days)
        shocks[days] = DailyMoves(moves.dates, at[days] - beta * at[inner] if inner else at[days])
    return shocks
