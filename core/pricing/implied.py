"""The volatilities that a quote's bid, mid and ask imply."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from .formulas import BACHELIER, BINARY, european
from .options import escrowed, european_greeks, value
from .terms import Records

# One quote of one series. Prices are for one unit of the underlying.
QUOTE = np.dtype(
    [
        ("time", "f8"),  # NaN where there is no quote
        ("spot", "f8"),
        ("bid", "f8"),  # 0 if there is none
        ("ask", "f8"),  # infinite if there is none; the same as the bid for a single price
        ("stated", "f8"),  # the quote's own `iv`, or NaN
        ("stub", "?"),  # so wide that its mid means nothing
        ("weak", "?"),  # it tells less than the quote before it
        # `solve_quotes` fills in the rest.
        ("low", "f8"),  # the bid's volatility; 0 if the bid sets no limit
        ("mid", "f8"),  # NaN if no volatility gives the mid
        ("high", "f8"),  # the ask's; infinite if the ask sets no limit
        ("forward", "f8"),
        ("years", "f8"),
    ],
    align=True,
)

_LOWEST, _HIGHEST = 1e-3, 20.0
# Close to expiry a real quote can imply more than 2,000%, so there the limit is on σ√T.
_WIDEST_SPREAD = 6.0


@kernel
def implied_spread(model: int, forward: float, strike: float, time_value: float) -> float:
    """σ√T from the undiscounted value of the side that is out of the money. NaN if none fits."""
    sign = 1.0 if strike >= forward else -1.0
    if model == BACHELIER:
        spread = 2.5 * time_value + 0.3 * abs(forward - strike)
    elif time_value < min(forward, strike):
        share = time_value / math.sqrt(forward * strike)
        spread = max(2.5 * share, abs(math.log(forward / strike)) / math.sqrt(-2 * math.log(share)))
    else:
        return math.nan
    if not time_value > 0:
        return math.nan
    low, high = 0.0, math.inf
    for _ in range(100):
        price, _, _, vega = european(model, sign, forward, strike, spread)
        if price < time_value:
            low = spread
        else:
            high = spread
        # Newton's method on the logarithm of the price, which is nearly straight in the wings.
        step = math.log(time_value / price) * price / vega
        if abs(step) < 1e-7 * spread:
            return spread + step
        spread += step
        if not low < spread < high:
            spread = 2 * low if high == math.inf else (low + high) / 2
    return math.nan


@kernel
def _limits(series: Records, terms: Records, spot: float) -> tuple[float, float]:
    scale = max(abs(spot), series.strike) if series.model == BACHELIER else 1.0
    return _LOWEST * scale, max(_HIGHEST, _WIDEST_SPREAD / math.sqrt(terms.years)) * scale


@kernel
def _bracketed(
    series: Records, terms: Records, spot: float, price: float, tables: Floats, dividends: Floats
) -> float:
    """For any series, but slow."""
    low, high = _limits(series, terms, spot)
    net, _ = escrowed(spot, terms, dividends)
    if series.model == BINARY:
        # Its value rises and then falls with volatility; keep to the side where it is monotone.
        distance = math.log(series.strike / (net * terms.basis)) - terms.carry * terms.years
        if distance > 0:
            high = math.sqrt(2 * distance / terms.years)
    under = value(series, terms, spot, low, tables, dividends) - price
    over = value(series, terms, spot, high, tables, dividends) - price
    if not under * over < 0 or abs(under) < 1e-12 * series.strike * (price > 1e-6):
        return math.nan
    # Newton's method on the European vega, then secants, kept inside a shrinking bracket.
    guess, last, last_error = min(300 * low, (low + high) / 2), 0.0, 0.0
    for attempt in range(100):
        error = value(series, terms, spot, guess, tables, dividends) - price
        if error * under > 0:
            low = guess
        else:
            high = guess
        if terms.american and attempt:
            slope = (error - last_error) / (guess - last)
        else:
            slope = european_greeks(series, terms, net, guess)[3]
        last, last_error = guess, error
        guess -= error / slope
        if error == 0 or abs(guess - last) < 1e-10 * last or high - low < 1e-10 * low:
            break
        if not low < guess < high or attempt % 8 == 7:
            guess = math.sqrt(low * high)
    return last


@kernel
def _implied(
    series: Records,
    terms: Records,
    quote: Records,
    price: float,
    tolerance: float,
    tables: Floats,
    dividends: Floats,
) -> float:
    """The volatility that gives `price`, to within `tolerance` of it. NaN if there is none."""
    spot = quote.spot
    if series.model == BINARY:
        return _bracketed(series, terms, spot, price, tables, dividends)
    intrinsic = max(series.sign * (quote.forward - series.strike), 0.0)
    time_value = price * math.exp(terms.rate * terms.years) - intrinsic
    least = 1e-12 * series.strike * (price > 1e-6)
    if time_value <= least:
        return math.nan
    guess = implied_spread(series.model, quote.forward, series.strike, time_value)
    guess /= math.sqrt(terms.years)
    low, high = _limits(series, terms, spot)
    if not terms.american:
        return guess if low < guess < high else math.nan
    if price - series.sign * (spot - series.strike) <= least:
        return math.nan
    # Early exercise adds little, so a few secants from the European volatility usually do.
    slope = european_greeks(series, terms, escrowed(spot, terms, dividends)[0], guess)[3]
    last = last_error = 0.0
    for attempt in range(8):
        if not low < guess < high:
            break
        error = value(series, terms, spot, guess, tables, dividends) - price
        if abs(error) <= tolerance:
            return guess
        if attempt:
            slope = (error - last_error) / (guess - last)
        last, last_error = guess, error
        guess -= error / slope
    return _bracketed(series, terms, spot, price, tables, dividends)


@kernel
def _solve(
    quote: Records, series: Records, terms: Records, tables: Floats, dividends: Floats
) -> None:
    bid, ask = quote.bid, quote.ask
    if bid > 0 and ask < math.inf:
        price = (bid + ask) / 2
        quote.mid = _implied(series, terms, quote, price, 1e-10 * price, tables, dividends)
    if bid == ask or series.model == BINARY:  # whose price may fall as its volatility rises
        if not (math.isnan(quote.mid) or quote.stub):
            quote.low = quote.high = quote.mid
        return
    # Aim a little inside the market, so that the solver's error cannot put a mark outside it.
    inset = 0.005 * min(ask - bid, bid if bid > 0 else ask)
    if bid > 0:
        low = _implied(series, terms, quote, bid + inset, inset / 2, tables, dividends)
        quote.low = 0.0 if math.isnan(low) else low
    if ask < math.inf:
        high = _implied(series, terms, quote, ask - inset, inset / 2, tables, dividends)
        quote.high = math.inf if math.isnan(high) else high


@kernel
def solve_quotes(
    quotes: Records,
    slots: Records,
    series: Records,
    terms: Records,
    which_terms: Records,
    tables: Floats,
    dividends: Floats,
) -> None:
    """Solves `quotes` at `slots`. `series` and `which_terms` lie side by side with `slots`."""
    for place in range(len(slots)):
        quote, own = quotes[slots[place]], terms[which_terms[place]]
        quote.low, quote.mid, quote.high, quote.years = 0.0, math.nan, math.inf, own.years
        net, _ = escrowed(quote.spot, own, dividends)
        quote.forward = net * own.basis * math.exp(own.carry * own.years)
        if own.years > 0 and not math.isnan(quote.spot):
            _solve(quote, series[place], own, tables, dividends)
        if not math.isnan(quote.stated) and (math.isnan(quote.mid) or quote.stub):
            quote.low = quote.high = quote.mid = min(max(quote.stated, quote.low), quote.high)


@kernel
def european_prices(series: Records, terms: Records, quotes: Records, dividends: Floats) -> Floats:
    """Each solved quote's mid without its early-exercise premium."""
    prices = np.empty(len(quotes))
    for row in range(len(quotes)):
        quote = quotes[row]
        prices[row] = (quote.bid + quote.ask) / 2
        if not math.isnan(quote.mid):
            net, _ = escrowed(quote.spot, terms[row], dividends)
            prices[row] = european_greeks(series[row], terms[row], net, quote.mid)[0]
    return prices
