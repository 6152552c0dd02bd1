"""The two stress add-ons, which charge for what the simulation's correlations may miss."""

from collections.abc import Sequence

from ....schemas.config.margin import MarginSettings
from ...arrays import Floats
from ...engine.tails import Simulated, expected_shortfall, tail_size


def dependence_addon(
    simulated: Simulated, recorrelated: Sequence[Floats], settings: MarginSettings
) -> float:
    """weight × (the worst stressed shortfall under three correlations − the expected shortfall).

    `recorrelated` is the account's P&L under perfect and under zero correlation of its single
    stocks. It is empty for an account that has none.
    """
    stressed = [
        expected_shortfall(pnl, tail_size(len(pnl), settings.stress_confidence))
        for pnl in recorrelated
    ]
    worst = max([simulated.stressed_shortfall, *stressed])
    return max(settings.addon_weight * (worst - simulated.expected_shortfall), 0.0)


def concentration_addon(
    simulated: Simulated, pnl: Floats, largest_names: Sequence[Floats], settings: MarginSettings
) -> float:
    """weight × (the largest names' stressed shortfalls + the rest's − the expected shortfall).

    `pnl` is the account's, and `largest_names` that of each of its riskiest single stocks.
    """
    if not largest_names:
        return 0.0
    rest = pnl - largest_names[0]
    for name in largest_names[1:]:
        rest -= name
    stress = tail_size(len(pnl), settings.stress_confidence)
    apart = sum(expected_shortfall(name, stress) for name in largest_names)
    apart += expected_shortfall(rest, tail_size(len(pnl), settings.confidence))
    return max(settings.addon_weight * (apart - simulated.expected_shortfall), 0.0)
