"""Why an account's margin is what it is."""

import numpy as np

from ...schemas.inquiries import Contribution, Explanation, ScenarioLoss
from ...schemas.risk import MarginUpdate
from . import tally as t
from .account import AccountRisk, cents, greeks_of
from .tails import expected_shortfall, tail_size

_WORST, _MOVERS, _BINS = 5, 3, 60


def explain(risk: AccountRisk, margin: MarginUpdate) -> Explanation:
    scenarios = risk.valuations.factors.scenarios
    count = scenarios.count
    size = tail_size(count, risk.valuations.config.margin.confidence)
    tail = np.argsort(risk.pnl[:count], kind="stable")[:size]
    shown = np.append(tail[:_WORST], np.arange(count, len(risk.pnl)))

    contributions, movers = [], [[] for _ in shown]
    for symbol, exposure in risk.exposures.items():
        if exposure.is_empty:
            continue
        valuation, share, alone = exposure.valuation, 0.0, 0.0
        if exposure.moves is not None:
            pnl = exposure.historical_pnl()
            share, alone = -pnl[tail].mean(), expected_shortfall(pnl[:count], size)
            changes = exposure.moves.change[exposure.moves.historical[shown]]
            changes *= valuation.swing / (abs(valuation.spot or 0.0) or 1.0)
            for found, gain, change in zip(movers, pnl[shown], changes, strict=True):
                found.append((gain, symbol, round(float(change), 6)))
        contributions.append(
            Contribution(
                underlying=symbol,
                price=valuation.spot,
                series=exposure.series_count,
                value=cents(exposure.tally[t.VALUE] + exposure.tally[t.UNSETTLED]),
                expected_shortfall=cents(share),
                alone=cents(alone),
                greeks=greeks_of(exposure.tally),
            )
        )
    contributions.sort(key=lambda one: (-one.expected_shortfall, one.underlying))

    names = [str(row + 1) for row in tail[:_WORST]] + list(scenarios.stress_names)
    losses = [
        ScenarioLoss(
            scenario=name,
            loss=cents(-risk.pnl[row]),
            moves={symbol: change for _, symbol, change in sorted(found)[:_MOVERS]},
        )
        for name, row, found in zip(names, shown, movers, strict=True)
    ]
    simulated = len(tail[:_WORST])
    # The few wildest scenarios would squeeze the rest into one bar, so they join the end bars.
    low, high = np.quantile(risk.pnl[:count], [0.001, 0.999])
    counts, edges = np.histogram(risk.pnl[:count].clip(low, high), _BINS, (low - 0.01, high + 0.01))
    return Explanation(
        margin=margin,
        vega_cost=cents(risk.liquidation[0]),
        delta_cost=cents(margin.liquidation_cost - cents(risk.liquidation[0])),
        underlyings=contributions,
        worst=losses[:simulated],
        stresses=losses[simulated:],
        pnl_edges=[cents(edge) for edge in edges],
        pnl_counts=counts.tolist(),
    )
