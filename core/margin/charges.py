"""The expected shortfall and the two stress add-ons, from an account's simulated P&L."""

from collections.abc import Sequence
from typing import NamedTuple

from ...schemas.config.margin import MarginSettings
from ..arrays import Floats
from .tails import expected_shortfall, tail_size, worst


class Charges(NamedTuple):
    value_at_risk: float
    expected_shortfall: float
    dependence_addon: float
    concentration_addon: float

    @property
    def stress_addon(self) -> float:
        return max(self.dependence_addon, self.concentration_addon)

    def risk_charge(self, liquidation_cost: float) -> float:
        return max(0.0, self.expected_shortfall + self.stress_addon) + liquidation_cost


def charges(
    historical: Floats,
    recorrelated: Sequence[Floats],
    largest_names: Sequence[Floats],
    settings: MarginSettings,
) -> Charges:
    """Each argument is P&L by simulated scenario.

    `recorrelated` is the account's under perfect and zero correlation of its single stocks, and
    `largest_names` is that of its riskiest single stocks, in the order of `historical`. Both are
    empty for an account with no single stock.
    """
    base = tail_size(len(historical), settings.confidence)
    stress = tail_size(len(historical), settings.stress_confidence)
    losses = worst(historical, max(base, stress))
    shortfall = float(losses[:base].sum()) / base

    stressed = [float(losses[:stress].sum()) / stress]
    stressed += [expected_shortfall(pnl, stress) for pnl in recorrelated]
    dependence = settings.addon_weight * (max(stressed) - shortfall)

    concentration = 0.0
    if largest_names:
        rest = historical - largest_names[0]
        for pnl in largest_names[1:]:
            rest -= pnl
        apart = sum(expected_shortfall(pnl, stress) for pnl in largest_names)
        concentration = settings.addon_weight * (apart + expected_shortfall(rest, base) - shortfall)
    return Charges(
        float(losses[base - 1]), shortfall, max(dependence, 0.0), max(concentration, 0.0)
    )
