"""The fitted smile, and the marks that come from it. True prices are QuantLib's."""

import math
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from benchmarks.smile_fit import load, measure, read_first_day
from tests.house import NOW, House, at, fat_tailed, osi
from tests.quantlib import Option

STRIKES = np.arange(3400, 4300, 10)


def true_price(strike, level=0.2):
    away = math.log(strike / 4000)
    return Option("P", float(strike), 30, 4000, level - 0.6 * away + 1.5 * away**2).value()


def put(strike):
    return osi("SPXW", 30, "P", strike)


@pytest.fixture
def house():
    house = House(fat_tailed("SPX", "XYZ", rows=100))
    house.price("SPX", 4000)
    return house


def marks(house, strikes):
    return np.array([house.hold({put(one): 1e4}).net_asset_value / 1e6 for one in strikes])


def send_noisy(house, seed, strikes=STRIKES):
    """Each market holds the true price, anywhere within it."""
    truth = np.array([true_price(strike) for strike in strikes])
    widths = 0.3 + 0.02 * truth
    bids = truth - widths * np.random.default_rng(seed).uniform(0.02, 0.98, len(strikes))
    for strike, bid, ask in zip(strikes, bids.tolist(), (bids + widths).tolist(), strict=True):
        house.price(put(strike), bid=bid, ask=ask)
    return truth, bids, bids + widths


@pytest.mark.parametrize("seed", range(3))
def test_marks_lie_within_their_markets_and_make_verticals_sound(house, seed):
    truth, bids, asks = send_noisy(house, seed)
    found, mids = marks(house, STRIKES), (bids + asks) / 2
    assert (bids <= found).all() and (found <= asks).all()
    assert np.diff(mids, 2).min() < -1  # the mids allow an arbitrage
    assert np.diff(found - truth).std() < np.diff(mids - truth).std() / 5
    assert np.diff(found).min() > 0


@pytest.mark.parametrize("seed", range(5))
def test_the_smile_allows_no_arbitrage_whatever_the_quotes(house, seed):
    random = np.random.default_rng(seed)
    for strike in STRIKES[::3]:
        price = true_price(strike, random.uniform(0.17, 0.25))
        house.price(put(strike), bid=price * 0.995, ask=price * 1.005)
    surface = house.monitor.market.open_surface("SPX")
    surface.solve()
    (expiry,), strikes = surface.expiries, np.arange(3250.0, 4500, 30)
    volatilities = expiry.smile.at(strikes, expiry.expires)
    prices = [
        Option("P", k, 30, 4000, v).value() for k, v in zip(strikes, volatilities, strict=True)
    ]
    assert np.diff(prices).min() > -1e-6 and np.diff(prices, 2).min() > -1e-6


def test_a_far_off_quote_bends_no_neighbour_and_is_flagged(house):
    send_noisy(house, 0, np.delete(STRIKES, 40))
    before = marks(house, [3790, 3810])
    house.price(put(3800), bid=150, ask=150.1)
    assert marks(house, [3790, 3810]) == approx(before, rel=0.002)
    assert 150 <= marks(house, [3800])[0] <= 150.1
    assert "1 series on SPX are quoted far from their expiry's smile" in house.margin().warnings


def test_a_wide_quote_is_marked_by_its_narrow_neighbours(house):
    for strike in (3700, 3750, 3850, 3900):
        house.price(put(strike), bid=true_price(strike) - 0.05, ask=true_price(strike) + 0.05)
    house.price(put(3800), bid=true_price(3800) - 1, ask=true_price(3800) + 15)
    assert marks(house, [3800])[0] == approx(true_price(3800), abs=0.05)


def test_an_old_quote_weighs_less_than_a_new_one(house):
    for strikes, level, ts in (((3750, 3850), 0.2, at(10, "09:30")), ((3700, 3900), 0.25, NOW)):
        for strike in strikes:
            price = true_price(strike, level)
            house.price(put(strike), bid=price - 0.1, ask=price + 0.1, ts=ts)
    assert marks(house, [3800])[0] == approx(true_price(3800, 0.25), rel=0.02)


def test_a_series_whose_quotes_fail_follows_its_live_neighbours(house):
    for level, ts in ((0.2, NOW), (0.4, NOW + timedelta(seconds=5))):
        for strike in range(3700, 3901, 50):
            price = true_price(strike, level)
            bid, ask = (0, 0) if (strike, level) == (3800, 0.4) else (price - 0.1, price + 0.1)
            house.price(put(strike), bid=bid, ask=ask, ts=ts)
    assert marks(house, [3800])[0] == approx(true_price(3800, 0.4), rel=0.002)


def test_one_price_or_one_iv_is_kept_exactly_among_markets(house):
    send_noisy(house, 0)
    house.price(put(3805), 40.0)
    house.price(put(3905), iv=0.3)
    assert marks(house, [3805, 3905]) == approx([40, Option("P", 3905, 30, 4000, 0.3).value()])


def test_a_stub_with_nothing_else_is_marked_at_its_mid_and_flagged(house):
    house.price(put(3800), bid=1, ask=41)
    assert marks(house, [3800])[0] == approx(21)
    assert "mid of a very wide quote" in house.margin().warnings[0]


@pytest.mark.parametrize("volatility", [20, 45])
def test_a_volatility_of_thousands_of_percent_is_priced(house, volatility):
    house.price("XYZ", 300)
    price = Option("C", 500, 1, 300, volatility).value()
    house.price(call := osi("XYZ", 1, "C", 500), bid=price - 1, ask=price + 1)
    margin = house.hold({call: -100})
    assert (margin.net_asset_value, margin.unpriced) == (approx(-1e4 * price), [])


def test_the_last_good_quote_is_restated_in_a_split(house):
    house.price("XYZ", 100)
    house.price(symbol := osi("XYZ", 30, "P", 90), bid=0.98, ask=1.02)
    house.price(symbol, bid=0, ask=0)
    house.hold({symbol: -10})
    house.send("split", NOW + timedelta(seconds=1), symbol="XYZ", ratio=2)
    assert house.margin().net_asset_value == approx(-1000, rel=1e-3)
    house.close(10)  # which files every quote again
    assert house.margin().net_asset_value == approx(-1000, rel=1e-2)


def test_a_tick_refits_nothing(house):
    send_noisy(house, 0)
    marks(house, [3800])
    (expiry,) = house.monitor.market.open_surface("SPX").expiries
    smile = expiry.smile
    house.price("SPX", 3900, ts=NOW + timedelta(seconds=1))
    assert marks(house, [3800])[0] > 1.5 * true_price(3800) and expiry.smile is smile


def test_each_real_chain_is_valued_within_one_percent_of_its_mids(shared_data):
    chains = [*shared_data.glob("chains/*.*"), min(shared_data.glob("chains/*/*"))]
    for chain in chains:
        events = read_first_day(str(chain), [str(shared_data / "rates/treasury_par_1990_2024.csv")])
        fit = measure(*load(events)[1:])
        assert abs(fit.gap()) < 0.01 and fit.share_within(fit.marks) > 0.98, chain.name
    assert len(chains) > 1
