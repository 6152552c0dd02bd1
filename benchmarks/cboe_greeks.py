"""Our implied volatilities and deltas near the money, against the chain's own columns.

python benchmarks/cboe_greeks.py CHAIN [OTHER MARKET FILES...]
"""

import sys
from pathlib import Path

import numpy as np

from marginwatch.core.engine.factors import FactorCache
from marginwatch.core.engine.pricer_cache import PricerCache
from marginwatch.core.market.market import MarketData
from marginwatch.core.products.option import Series
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.files.market.chains import read_chains
from marginwatch.files.market.snapshot import read_market
from marginwatch.files.tables.header import read_table
from marginwatch.schemas.config import Config

NEAR_THE_MONEY = 0.05  # of the spot
TENORS = {"1 to 6 days": (1, 7), "7 to 60 days": (7, 61), "61 to 365 days": (61, 366)}


def compare(file: str, *others: str) -> None:
    (chain,) = read_chains(read_table(Path(file)))
    assert chain.ts is not None
    market, config = MarketData(), Config()
    for event in read_market([file, *others]):
        market.apply(event)
    # Greeks do not depend on the scenarios, so any set will do.
    scenarios = ScenarioSet.from_columns({chain.underlying: np.linspace(-0.01, 0.01, 1000)})
    pricers = PricerCache(market, FactorCache(scenarios, config), {})
    pricer = pricers.open(chain.underlying)
    contracts = [market.reference.contract(str(option)) for option in chain.series]
    rows = [pricer.hold(contract) for contract in contracts if isinstance(contract, Series)]
    pricer.reprice_all(pricers.threads)
    legs, series = pricer.legs[rows], pricer.series[rows]

    iv_gaps = 100 * (series["volatility"] - chain.quotes["iv"])
    delta_gaps = legs["delta"] / (series["units"] * chain.spot) - chain.quotes["delta"]
    days = np.array([(option.expiry - chain.ts.date()).days for option in chain.series])
    near = np.abs(series["strike"] / chain.spot - 1) <= NEAR_THE_MONEY
    compared = near & ~legs["borrowed"] & ~np.isnan(iv_gaps + delta_gaps)
    outside = series["sign"] * (series["strike"] - chain.spot) >= 0
    for tenor, (first, last) in TENORS.items():
        for side, chosen in (("out of", outside), ("in", ~outside)):
            picked = compared & chosen & (first <= days) & (days < last)
            iv, delta = iv_gaps[picked], np.abs(delta_gaps[picked])
            if picked.any():
                print(
                    f"| {chain.underlying} | {tenor} | {side} | {picked.sum():,} "
                    f"| {np.median(iv):+.2f} | {np.median(np.abs(iv)):.2f} "
                    f"| {np.quantile(np.abs(iv), 0.95):.2f} "
                    f"| {np.median(delta):.4f} | {np.quantile(delta, 0.95):.4f} |"
                )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(
        "| underlying | expiry | the money | series | IV: median gap | median size | 95% "
        "| delta: median size | 95% |\n|---|---|---|--:|--:|--:|--:|--:|--:|"
    )
    compare(*sys.argv[1:])
