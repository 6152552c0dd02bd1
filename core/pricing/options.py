"""One option's value and Greeks, for one unit of its underlying."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from .boundary import put_premium
from .formulas import BACHELIER, european
from .lattice import LATTICE_SIZE, escrow, premium_at, solve_lattice
from .terms import Records

# An American Bachelier option borrows its premium from a lognormal one, moved so far from zero
# that its spread is only this, where the two models agree.
SHIFTED_SPREAD = 0.01
GREEK_LATTICES = 3
LOWEST_SPOT = 1e-6  # as a share of the spot: dividends cannot take a price through zero


@kernel
def escrowed(spot: float, terms: Records, dividends: Floats) -> tuple[float, float]:
    """The lognormal part of the spot, and the cash set aside from it."""
    cash = escrow(dividends, terms.start, terms.start + terms.years, terms.rate)
    return (max(spot - cash, spot * LOWEST_SPOT) if cash else spot), cash


@kernel
def european_greeks(
    series: Records, terms: Records, net: float, volatility: float
) -> tuple[float, float, float, float]:
    """Value, delta, gamma and vega at the escrowed spot `net`."""
    growth = terms.basis * math.exp(terms.carry * terms.years)
    discount, root = math.exp(-terms.rate * terms.years), math.sqrt(terms.years)
    value, slope, curve, widening = european(
        series.model, series.sign, net * growth, series.strike, volatility * root
    )
    return (
        discount * value,
        discount * growth * slope,
        discount * growth**2 * curve,
        discount * root * widening,
    )


@kernel
def _premiums(
    series: Records,
    terms: Records,
    spot: float,
    step: float,
    volatility: float,
    tables: Floats,
    dividends: Floats,
    lattice: Floats,
) -> tuple[float, float, float]:
    """The early-exercise premium at spot − step, spot and spot + step."""
    net, cash = escrowed(spot, terms, dividends)
    table = terms.tables[int(series.sign > 0)]
    if not terms.american or (table < 0 and cash == 0):
        return 0.0, 0.0, 0.0
    if cash:
        solve_lattice(lattice, series, terms, volatility, dividends)
    interest, income = terms.rate * terms.years, (terms.rate - terms.carry) * terms.years
    spread, shift = volatility * math.sqrt(terms.years), 0.0
    if series.model == BACHELIER:
        spread, shift = SHIFTED_SPREAD, spread / SHIFTED_SPREAD - series.strike
    down = middle = up = 0.0
    for side in range(-1, 2) if step else range(1):
        moved = net + side * step
        price, strike = max(moved + shift, 1e-12), series.strike + shift
        if cash:
            premium = premium_at(lattice, math.log(price / strike))
        elif series.sign < 0:
            premium = put_premium(tables[table], price, strike, interest, income, spread)
        else:
            premium = put_premium(tables[table], strike, price, income, interest, spread)
        at_once = series.sign * (moved + cash - series.strike)
        at_once -= european_greeks(series, terms, moved, volatility)[0]
        down, middle, up = middle, up, at_once if premium == math.inf else max(premium, at_once)
    return (down, middle, up) if step else (up, up, up)


@kernel
def value(
    series: Records,
    terms: Records,
    spot: float,
    volatility: float,
    tables: Floats,
    dividends: Floats,
) -> float:
    net, _ = escrowed(spot, terms, dividends)
    lattice = np.zeros(LATTICE_SIZE if len(dividends) else 0)
    premium = _premiums(series, terms, spot, 0.0, volatility, tables, dividends, lattice)[1]
    return european_greeks(series, terms, net, volatility)[0] + premium


@kernel
def greeks(
    series: Records,
    terms: Records,
    bumped: Records,
    spot: float,
    tables: Floats,
    bumped_tables: Floats,
    dividends: Floats,
    lattices: Floats,
) -> tuple[float, float, float, float, float, float]:
    """Value, and its derivatives in spot (two), volatility, time (a year) and the rate.

    `bumped` is `terms` at a slightly higher rate. `lattices` are GREEK_LATTICES of the series' own.
    """
    volatility = series.volatility
    net, cash = escrowed(spot, terms, dividends)
    price, delta, gamma, vega = european_greeks(series, terms, net, volatility)
    swing = volatility * (1.0 if series.model == BACHELIER else net)
    rho = terms.years * (terms.funded * net * delta - price)
    if cash:
        dearer = escrowed(spot, bumped, dividends)[1]
        rho += delta * (cash - dearer) / (bumped.rate - terms.rate)
    if terms.american and (cash or terms.tables[int(series.sign > 0)] >= 0):
        # A lattice is smooth only across its nodes, which lie an eighth of a spread apart.
        step = min(
            swing * math.sqrt(terms.years) * (0.125 if cash else 0.01), swing / volatility / 4
        )
        down, premium, up = _premiums(
            series, terms, spot, step, volatility, tables, dividends, lattices[0]
        )
        price += premium
        if 0 < price <= series.sign * (spot - series.strike) * (1 + 1e-12):
            return price, series.sign, 0.0, 0.0, 0.0, 0.0
        delta += (up - down) / (2 * step)
        gamma += (up - 2 * premium + down) / step**2
        wider = _premiums(
            series, terms, spot, 0.0, volatility * 1.001, tables, dividends, lattices[1]
        )[1]
        vega += (wider - premium) / (volatility * 0.001)
        dearer = _premiums(
            series, bumped, spot, 0.0, volatility, bumped_tables, dividends, lattices[2]
        )[1]
        rho += (dearer - premium) / (bumped.rate - terms.rate)
    # The pricing equation gives theta from the others.
    theta = terms.rate * (price - cash * delta) - terms.carry * net * delta - swing**2 * gamma / 2
    return price, delta, gamma, vega, theta, rho
