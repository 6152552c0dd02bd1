"""Prices and volatilities depend on the events alone, however and whenever they are read."""

import random
from contextlib import suppress
from datetime import date, timedelta

import msgspec
import numpy as np
import pytest

from marginwatch.core.market.market import MarketData
from marginwatch.core.market.state import MarketState
from marginwatch.core.pricing.formulas import BLACK, european
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.prices import Price, Rates
from marginwatch.schemas.reference import Instrument
from tests.house import NOW, osi

ROOTS = {"SPXW": ("SPX", 1.0), "XSP": ("XSP", 0.1), "SPY": ("SPY", 0.1)}
SERIES = {
    osi(root, days, side, strike * scale): (scale, days, side, strike * scale)
    for root, (_, scale) in ROOTS.items()
    for days in (11, 39)
    for side in "CP"
    for strike in (3900, 4000, 4100)
}


def feed(seed, count=500):
    """Ticks that come and go, and quotes of every kind, some of them late."""
    dice, now, level = random.Random(seed), NOW, 4000.0
    yield Instrument(ts=now, symbol="ESM3", kind="future", expiry=date(2023, 6, 16))
    for _ in range(count):
        now += timedelta(seconds=dice.choice([0] * 12 + [0.5, 0.5, 3, 20, 200]))
        level *= 1 + dice.choice([0] * 15 + [0.001, -0.001, 0.02, -0.02])
        ts = now - timedelta(seconds=dice.choice([0] * 15 + [2, 150]))
        if dice.random() < 0.08:
            symbol = dice.choice(["SPX", "SPX", "ESM3", "SPY"])
            price, width = level / (10 if symbol == "SPY" else 1), dice.choice([1e-4, 0.03])
            yield Price(ts=ts, symbol=symbol, bid=price * (1 - width), ask=price * (1 + width))
        elif dice.random() < 0.01:
            yield Rates(ts=ts, zero_rates={"1y": dice.uniform(0, 0.02)})
        else:
            first = dice.choice(list(SERIES))
            twin = first[:-9] + "CP"[first[-9] == "C"] + first[-8:]
            for symbol in (first, twin)[: dice.choice([1, 2])]:
                scale, days, side, strike = SERIES[symbol]
                spread, sign = 0.25 * (days / 365) ** 0.5, 1.0 if side == "C" else -1.0
                price = european(BLACK, sign, level * scale, float(strike), spread)[0]
                good = {"bid": price * 0.99, "ask": price * 1.01}
                bad = [(0, 0), (0, 2), (0.7, 1.5), (0.01, 9), (2, 1), (0.1, 0.11)]
                kinds = [{"bid": price * bid, "ask": price * ask} for bid, ask in bad]
                kinds += [{"iv": 0.25}, {"price": price}, {"bid": 0, "ask": 0, "price": price}]
                kinds += [good] * 8 + [good | {"underlying_price": level * scale}]
                yield Price(ts=ts, symbol=symbol, **dice.choice(kinds))


def figures(market):
    found = []
    for underlying, _ in ROOTS.values():
        surface = market.open_surface(underlying)
        series = [market.reference.contract(symbol) for symbol in SERIES]
        rows = [surface.add(one) for one in series if one.underlying == underlying]
        surface.solve()
        found += [market.last_price(underlying) or np.nan, *surface.series["volatility"][rows]]
        found += surface.bases()[rows].tolist()
    return found


def restored(market):
    state = msgspec.json.decode(msgspec.json.encode(market.state()), type=MarketState)
    return MarketData.restore(state)


@pytest.mark.parametrize("seed", [0, 3, 4, 60, 69, 97])
def test_reading_restoring_and_refiling_change_nothing(seed):
    unread, read, restarted, refiled = (MarketData() for _ in range(4))
    for step, event in enumerate(feed(seed)):
        for market in (unread, read, restarted, refiled):
            with suppress(Unusable):
                market.apply(event)
        if step % 7 == 0:
            expected = figures(read)
            restarted = restored(restarted)
            refiled.prices.refile(lambda _, quote, spot: (quote, spot), 0.0)
            if step % 21 == 0:
                np.testing.assert_array_equal(figures(restarted), expected, f"step {step}")
                np.testing.assert_array_equal(figures(refiled), expected, f"step {step}")
    np.testing.assert_array_equal(figures(unread), figures(read))
    assert np.isfinite(figures(unread)).all()
