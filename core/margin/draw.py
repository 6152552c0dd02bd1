"""A member group's projected draw on the clearing fund."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

import numpy as np

from ...schemas.config.margin import DrawSettings
from ...schemas.risk import ProjectedDraw
from ..arrays import Floats
from ..engine.tails import expected_shortfall, tail_size
from ..scenarios.scenario_set import ScenarioSet
from .account import Margined, round_to_cent


def group_shortfalls(accounts: Iterable[Margined], size: int, settings: DrawSettings) -> Floats:
    """By scenario. Only a firm account's surplus covers its member's other accounts."""
    members: dict[str, Floats] = defaultdict(lambda: np.zeros(size))
    for portfolio, _, margin in accounts:
        held = min(margin.collateral, margin.requirement)  # excess margin does not count
        if portfolio.book.collateral is not None:
            held += portfolio.book.collateral.in_lieu
        elif settings.assume_margin_met:
            held = margin.requirement
        shortfall = (margin.liquidation_cost - margin.net_asset_value - held) - portfolio.pnl
        members[margin.member] += shortfall if margin.kind == "firm" else shortfall.clip(0.0)
    total = np.zeros(size)
    for shortfall in members.values():
        total += shortfall.clip(0.0)
    return total


def projected_draw(
    group: str,
    accounts: list[Margined],
    scenarios: ScenarioSet,
    settings: DrawSettings,
    ts: datetime,
) -> tuple[ProjectedDraw, Floats]:
    """The greater of the simulated tail's mean and the worst stress; and the shortfalls."""
    count = scenarios.count
    shortfalls = group_shortfalls(accounts, count + len(scenarios.stress_names), settings)
    amount = expected_shortfall(-shortfalls[:count], tail_size(count, settings.confidence))
    scenario = None
    for name, shortfall in zip(scenarios.stress_names, shortfalls[count:].tolist(), strict=True):
        if shortfall > amount:
            amount, scenario = shortfall, name
    total_risk: dict[str, float] = defaultdict(float)
    for *_, margin in accounts:
        total_risk[margin.member] += margin.risk_charge
    draw = ProjectedDraw(
        ts=ts,
        group=group,
        amount=round_to_cent(amount),
        total_risk={member: round_to_cent(total_risk[member]) for member in sorted(total_risk)},
        scenario=scenario,
        scenario_set=scenarios.id,
        incomplete=any(margin.unpriced for *_, margin in accounts),
    )
    return draw, shortfalls[:count]
