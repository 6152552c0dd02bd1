"""From daily history to a scenario set."""

from collections.abc import Mapping, Sequence
from datetime import date

from ...schemas.config.scenarios import ScenarioSettings
from ...schemas.errors import Unusable
from ..history import ChainDay, CurveHistory, FuturesHistory, History
from .history.calibration_data import CalibrationData, gather
from .history.universe import last_close
from .phase_in import phased_in
from .refit import Progress, refit
from .rescale import rescale, why_refit
from .scenario_set import ScenarioSet


def calibrate(
    histories: Sequence[History],
    settings: ScenarioSettings,
    *,
    implied: Mapping[str, Sequence[History]] | None = None,
    chains: Mapping[str, Sequence[ChainDay]] | None = None,
    curve: CurveHistory | None = None,
    futures: Sequence[FuturesHistory] = (),
    as_of: date | None = None,
    seed: int = 0,
    previous: ScenarioSet | None = None,
    progress: Progress | None = None,
) -> ScenarioSet:
    """The set as of the market factor's last close up to `as_of`.

    `implied` holds volatility indices by underlying, as `{"SPX": [vix, vix3m]}`, and `chains`
    likewise. With `previous`, the models are refitted only if that is due, and else rescaled.
    """
    sources = gather(
        histories, settings, implied=implied, chains=chains, curve=curve, futures=futures
    )
    if previous is None:
        return refit(sources, settings, last_close(sources, settings, as_of), seed, progress)
    day = _last_close_since(previous, sources, as_of)
    return advance(previous, sources, settings, day, seed, progress)


def advance(
    previous: ScenarioSet,
    sources: CalibrationData,
    settings: ScenarioSettings,
    as_of: date,
    seed: int,
    progress: Progress | None = None,
) -> ScenarioSet:
    """One day of the monthly cycle."""
    reason = why_refit(previous, sources, settings, as_of, seed)
    if reason is None:
        return rescale(previous, sources, settings, as_of)
    if lacking := [symbol for symbol in previous.symbols if symbol not in sources.histories]:
        raise Unusable(
            f"a refit is due, since {reason}, but there is no history for {lacking[0]}: "
            "give every name's, or leave out the previous set to drop the name"
        )
    if lacking := [root for root in previous.futures_roots if root not in sources.futures]:
        raise Unusable(
            f"a refit is due, since {reason}, but --futures does not give {lacking[0]}: "
            "give every root's history, or leave out the previous set to drop the root"
        )
    if previous.record.curve_fits and not sources.curve:
        raise Unusable(f"a refit is due, since {reason}, but the Treasury curve was not given")
    return phased_in(refit(sources, settings, as_of, seed, progress), previous, sources, settings)


def _last_close_since(previous: ScenarioSet, sources: CalibrationData, as_of: date | None) -> date:
    primary = previous.symbols[0] if previous.symbols else ""
    history = (sources if as_of is None else sources.until(as_of)).histories.get(primary)
    if history is None or not len(history.dates):
        raise Unusable(
            f"the previous set follows {primary or 'no name'}, whose closes are not given"
        )
    return history.dates[-1].item()
