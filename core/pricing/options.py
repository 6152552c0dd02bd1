"""One option's value, Greeks and implied volatility, for one unit of its underlying."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from .boundary import put_premium
from .formulas import BACHELIER, BINARY, european
from .lattice import LATTICE_SIZE, escrow, premium_at, solve_lattice
from .terms import Records

# An American Bachelier option borrows its premium from a lognormal one, moved so far from zero
# that its spread is only this, where the two models agree.
SHIFTED_SPREAD = 0.01
GREEK_LATTICES = 3
LOWEST_SPOT = 1e-6  # as a share of the spot: dividends cannot take a price through zero


@kernel
def _escrowed(spot: float, terms: Records, dividends: Floats) -> tuple[float, float]:
    """The lognormal part of the spot, and the cash set aside from it."""
    cash = escrow(dividends, terms.start, terms.start + terms.years, terms.rate)
    return (max(spot - cash, spot * LOWEST_SPOT) if cash else spot), cash


@kernel
def _european(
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
    net, cash = _escrowed(spot, terms, dividends)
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
        at_once -= _european(series, terms, moved, volatility)[0]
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
    net, _ = _escrowed(spot, terms, dividends)
    lattice = np.zeros(LATTICE_SIZE if len(dividends) else 0)
    premium = _premiums(series, terms, spot, 0.0, volatility, tables, dividends, lattice)[1]
    return _european(series, terms, net, volatility)[0] + premium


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
    net, cash = _escrowed(spot, terms, dividends)
    price, delta, gamma, vega = _european(series, terms, net, volatility)
    swing = volatility * (1.0 if series.model == BACHELIER else net)
    rho = terms.years * (terms.funded * net * delta - price)
    if cash:
        dearer = _escrowed(spot, bumped, dividends)[1]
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


@kernel
def _implied(
    series: Records, terms: Records, spot: float, price: float, tables: Floats, dividends: Floats
) -> float:
    scale = max(abs(spot), series.strike) if series.model == BACHELIER else 1.0
    low, high = 1e-3 * scale, 20.0 * scale
    net, _ = _escrowed(spot, terms, dividends)
    if series.model == BINARY:
        # Its value rises and then falls with volatility; keep to the side where it is monotone.
        distance = math.log(series.strike / (net * terms.basis)) - terms.carry * terms.years
        if distance > 0:
            high = math.sqrt(2 * distance / terms.years)
    under = value(series, terms, spot, low, tables, dividends) - price
    over = value(series, terms, spot, high, tables, dividends) - price
    if under * over >= 0 or abs(under) < 1e-12 * series.strike * (price > 1e-6):
        return math.nan
    # Newton's method on the European vega, then secants, kept inside a shrinking bracket.
    guess, last, last_error = min(0.3 * scale, (low + high) / 2), 0.0, 0.0
    for attempt in range(100):
        error = value(series, terms, spot, guess, tables, dividends) - price
        if error * under > 0:
            low = guess
        else:
            high = guess
        if terms.american and attempt:
            slope = (error - last_error) / (guess - last)
        else:
            slope = _european(series, terms, net, guess)[3]
        last, last_error = guess, error
        guess -= error / slope
        if error == 0 or abs(guess - last) < 1e-10 * last or high - low < 1e-10 * low:
            break
        if not low < guess < high or attempt % 8 == 7:
            guess = math.sqrt(low * high)
    return last


@kernel
def implied_volatilities(
    series: Records,
    terms: Records,
    spots: Floats,
    prices: Floats,
    tables: Floats,
    dividends: Floats,
) -> Floats:
    """For quotes side by side with their own terms and spots. NaN where there is no solution."""
    solved = np.empty(len(series))
    for row in range(len(series)):
        solved[row] = math.nan
        if terms[row].years > 0 and prices[row] > 0 and not math.isnan(spots[row]):
            solved[row] = _implied(
                series[row], terms[row], spots[row], prices[row], tables, dividends
            )
    return solved


@kernel
def european_value(series: Records, terms: Records, spot: float, dividends: Floats) -> float:
    return _european(series, terms, _escrowed(spot, terms, dividends)[0], series.volatility)[0]
