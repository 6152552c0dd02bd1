"""From one expiry's solved quotes to its smile, and from the smile to each series' mark."""

import math

import numpy as np

from ...arrays import Floats
from ...compiled import kernel
from ...pricing.formulas import BACHELIER, BINARY
from ...pricing.terms import Records
from .smile import remove_arbitrage
from .spline import smooth

# What a series' volatility rests on.
OWN_QUOTE, NEIGHBOURS, EARLIER_QUOTE, STUB_MID, FAR_QUOTE = range(5)

MARK = np.dtype(
    [
        ("low", "f8"),  # the smile is followed between these two volatilities
        ("high", "f8"),
        ("mid", "f8"),  # that of the quote which is used; NaN if there is none
        ("slot", "i8"),  # that quote's
        ("basis", "i8"),
    ],
    align=True,
)
UNQUOTED = (0.0, math.inf, math.nan, -1, NEIGHBOURS)

# Standard errors of the logarithm of a volatility.
_LEAST_ERROR = 5e-4
_SINGLE_PRICE_ERROR = 5e-3  # ten times that in the money
_DRIFT_IN_A_MINUTE = 0.01
_DRIFT_WITH_THE_SPOT = 4.0  # for each unit of the spot's log return

_VAGUE = 3.0  # a quote whose ask implies this many times its bid's volatility shapes no smile
_FAR = 1.5  # a smile this many times above a quote's ask, or below its bid, is worth a warning
_AT_THE_MID = 0.025  # of the width: a smile this near to the mid has nothing to add


@kernel
def _choose(mark: Records, quotes: Records, row: int) -> None:
    """Which of a series' two quotes is used. The latest one's bid and ask hold in any case."""
    latest, earlier = quotes[2 * row], quotes[2 * row + 1]
    mark.low, mark.high, mark.mid, mark.slot, mark.basis = UNQUOTED
    if math.isnan(latest.time):
        return
    mark.low, mark.high, mark.slot = latest.low, latest.high, 2 * row
    if not math.isnan(earlier.time) and not math.isnan(earlier.mid):
        reach = (latest.high - latest.low) / 2
        contradicted = not (latest.stub or latest.low - reach <= earlier.mid <= latest.high + reach)
        if math.isnan(latest.mid) or (latest.weak and not contradicted):
            mark.slot += 1
    used = quotes[mark.slot]
    mark.mid = used.mid
    if not math.isnan(used.mid) and (not used.stub or used.low == used.high):
        mark.basis = OWN_QUOTE if mark.slot == 2 * row else EARLIER_QUOTE


@kernel
def _drift(quote: Records, newest: Records) -> float:
    """The variance that a quote has gained since it was made."""
    moved = abs(quote.spot - newest.spot) / max(abs(newest.spot), abs(quote.spot), 1e-9)
    variance = _DRIFT_IN_A_MINUTE**2 * max(newest.time - quote.time, 0.0) / 60
    return variance + (0.0 if math.isnan(moved) else (_DRIFT_WITH_THE_SPOT * moved) ** 2)


@kernel
def _is_inside(series: Records, quote: Records) -> bool:
    return series.sign * (quote.spot - series.strike) > 0


@kernel
def _shaping_rows(quotes: Records, marks: Records, rows: Records) -> Records:
    """The rows that shape the smile. An earlier quote gives way to newer ones on both sides."""
    count, shaping = len(rows), np.empty(len(rows), np.int64)
    newest_above, newest = np.empty(count), -math.inf
    for place in range(count - 1, -1, -1):
        mark = marks[rows[place]]
        newest = max(newest, quotes[mark.slot].time) if mark.basis == OWN_QUOTE else newest
        newest_above[place] = newest
    found, newest = 0, -math.inf
    for place in range(count):
        mark = marks[rows[place]]
        if mark.basis == NEIGHBOURS:
            continue
        quote = quotes[mark.slot]
        if mark.basis == OWN_QUOTE:
            newest = max(newest, quote.time)
        elif min(newest, newest_above[place]) > quote.time + 1:
            mark.mid = math.nan
            continue
        if quote.high <= _VAGUE * quote.low:
            shaping[found], found = rows[place], found + 1
    return shaping[:found]


@kernel
def fit_smile(
    quotes: Records, series: Records, marks: Records, rows: Records
) -> tuple[Floats, Floats, Floats, int]:
    """Fills `marks` at `rows`, which are in order of strike.

    Returns the smile's strikes, volatilities and calls, and the slot of its newest quote.
    """
    for row in rows:
        _choose(marks[row], quotes, row)
    shaping = _shaping_rows(quotes, marks, rows)
    count, slot, fixed = len(shaping), -1, True
    strikes, logs, variances = np.empty(count), np.empty(count), np.empty(count)
    if not count:
        return strikes, logs, variances, slot
    for row in shaping:
        quote, best = quotes[marks[row].slot], quotes[slot]
        fixed &= quote.low == quote.high
        if slot < 0 or (quote.time, quote.spot) > (best.time, best.spot) or math.isnan(best.spot):
            slot = marks[row].slot
    newest, model = quotes[slot], series[shaping[0]].model

    for point in range(count):
        one, quote = series[shaping[point]], quotes[marks[shaping[point]].slot]
        # The fair price lies anywhere between the bid and the ask.
        error = max(math.log(quote.high / quote.low) / math.sqrt(12), _LEAST_ERROR)
        if quote.low == quote.high:
            error = _SINGLE_PRICE_ERROR * (10 if _is_inside(one, quote) else 1)
        strikes[point], logs[point] = one.strike, math.log(quote.mid)
        variances[point] = error**2 + _drift(quote, newest)
        if fixed and _is_inside(one, quote):
            variances[point] *= 1e9  # mostly noise, so the other side of the strike leads
    if not fixed:
        level = math.exp(np.sum(logs / variances) / np.sum(1 / variances))
        away = strikes - newest.forward if model == BACHELIER else np.log(strikes / newest.forward)
        # In standard deviations near the money, and ever more closely packed in the wings.
        logs = smooth(np.arcsinh(away / (level * math.sqrt(newest.years))), logs, variances)

    nodes = 0
    for point in range(count):
        if nodes and strikes[point] == strikes[nodes - 1]:
            share = variances[nodes - 1] / (variances[nodes - 1] + variances[point])
            logs[nodes - 1] += share * (logs[point] - logs[nodes - 1])
            variances[nodes - 1] = share * variances[point]
        else:
            strikes[nodes], logs[nodes] = strikes[point], logs[point]
            variances[nodes], nodes = variances[point], nodes + 1
    strikes, volatilities = strikes[:nodes], np.exp(logs[:nodes])
    if model == BINARY or math.isnan(newest.forward):
        return strikes, volatilities, strikes[:0], slot
    calls = remove_arbitrage(
        strikes, volatilities, variances[:nodes], model, newest.forward, newest.years, fixed
    )
    return strikes, volatilities, calls, slot


@kernel
def mark_series(
    quotes: Records, series: Records, marks: Records, rows: Records, smile: Floats, newest: int
) -> None:
    """Gives each row the volatility nearest to the smile that its own quote allows.

    `newest` is the slot of the smile's newest quote, or -1 if the smile is another expiry's.
    """
    for place in range(len(rows)):
        mark, volatility = marks[rows[place]], smile[place]
        if mark.basis in (NEIGHBOURS, STUB_MID):
            alone = math.isnan(volatility) and not math.isnan(mark.mid)
            mark.basis = STUB_MID if alone else NEIGHBOURS
            volatility = mark.mid if alone else volatility
        elif not math.isnan(mark.mid):
            quote = quotes[mark.slot]
            low, high = quote.low, quote.high
            if newest < 0 or (low > 0 and abs(volatility - mark.mid) < _AT_THE_MID * (high - low)):
                volatility = mark.mid
            elif mark.basis == EARLIER_QUOTE:
                slack = math.exp(2 * math.sqrt(_drift(quote, quotes[newest])))
                low, high = (low, high) if low == high else (low / slack, high * slack)
            elif low < high and not low / _FAR < volatility < high * _FAR:
                mark.basis = FAR_QUOTE
            volatility = min(max(volatility, low), high)
        if not math.isnan(volatility):
            volatility = min(max(volatility, mark.low), mark.high)
        series[rows[place]].volatility = volatility
