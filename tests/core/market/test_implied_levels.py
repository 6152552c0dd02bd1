"""A quiet underlying is where its future or its options put it. Prices are QuantLib's."""

from datetime import timedelta

import msgspec
import pytest
from pytest import approx

from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.market.market import MarketData
from marginwatch.core.market.state import MarketState
from tests.house import House, at, fat_tailed, osi
from tests.quantlib import Option

NIGHT, DAYS = at(11, "04:00"), 4
PUT = osi("SPXW", DAYS, "P", 3900)


def fair(side, strike, spot, night):
    """At night, three and a half days are left."""
    return Option(side, strike, 7 if night else 8, spot, 0.25 * 0.5**0.5).value()


def send_chain(house, spot, ts=None, sides="CP", **fields):
    for side in sides:
        for strike in range(3800, 4101, 50):
            price = fair(side, strike, spot, ts is not None)
            symbol = osi("SPXW", DAYS, side, strike)
            house.price(symbol, bid=price - 0.1, ask=price + 0.1, ts=ts, **fields)


@pytest.fixture
def house():
    house = House(fat_tailed("SPX", "VIX", rows=1000))
    house.send("instrument", symbol="ESM3", kind="future", multiplier=50, expiry="2023-06-16")
    house.price("SPX", 4000)
    house.price("ESM3", 4000)
    send_chain(house, 4000)
    house.hold({PUT: -100})
    return house


def flags(house, account="A"):
    return [one for one in house.margin(account).warnings if "is implied from" in one]


NIGHTS = {
    "future first": (
        "ESM3",
        lambda h: (h.price("ESM3", 3850, ts=NIGHT), send_chain(h, 3850, NIGHT)),
    ),
    "future last": (
        "ESM3",
        lambda h: (send_chain(h, 3850, NIGHT), h.price("ESM3", 3850, ts=NIGHT)),
    ),
    "parity": ("parity", lambda h: send_chain(h, 3850, NIGHT)),
    "stale stated": ("parity", lambda h: send_chain(h, 3850, NIGHT, underlying_price=4000)),
    "stated": (
        "underlying_price",
        lambda h: send_chain(h, 3850, NIGHT, "P", underlying_price=3850),
    ),
}


@pytest.mark.parametrize("night", NIGHTS)
def test_a_closed_index_is_margined_as_if_it_had_ticked(house, night):
    source, play = NIGHTS[night]
    ticked = House(house.monitor.scenarios)
    ticked.monitor.apply_all(house.sent)
    ticked.price("SPX", 3850, ts=NIGHT)
    send_chain(ticked, 3850, NIGHT)
    before = house.margin().expected_shortfall
    play(house)
    margin = house.margin()
    assert margin.net_asset_value == approx(-1e4 * fair("P", 3900, 3850, True), rel=1e-3)
    assert margin.expected_shortfall == approx(ticked.margin().expected_shortfall, rel=1e-3)
    assert margin.expected_shortfall > 1.3 * before
    assert source in flags(house)[0] and not margin.stale and not flags(ticked)


@pytest.mark.parametrize("night", NIGHTS)
def test_a_snapshot_at_any_point_goes_on_as_the_original(house, night):
    start = len(house.sent)
    NIGHTS[night][1](house)
    house.price(PUT, bid=0, ask=0, ts=NIGHT + timedelta(seconds=5))
    house.price("ESM3", 3840, ts=NIGHT + timedelta(seconds=9))
    prices = [one for one in house.sent if one.__struct_config__.tag in ("price", "instrument")]
    held = [one for one in house.sent if one not in prices]
    for cut in range(start - len(held), len(prices) + 1, 2):
        market = MarketData()
        for one in prices[:cut]:
            market.apply(one)
        state = msgspec.json.decode(msgspec.json.encode(market.state()), type=MarketState)
        monitor = Monitor(house.monitor.config, house.monitor.scenarios, MarketData.restore(state))
        monitor.apply_all(prices[cut:] + held)
        assert monitor.margin("A") == house.margin(), cut


def test_the_basis_is_kept_and_shrinks_towards_the_futures_expiry(house):
    house.price("ESM3", 4040)
    for second in range(2000):  # more than a tape keeps
        house.price("ESM3", 3939, ts=at(10, "18:00") + timedelta(seconds=second))
    house.price("ESM3", 3939, ts=at(11, "16:00"))
    assert house.monitor.market.last_price("SPX") == approx(3939 / 1.01 ** (66 / 67))


def test_a_mini_index_and_the_funds_follow(house):
    for symbol, price in {"SPY": 399, "SDS": 40}.items():
        house.price(symbol, price)
    house.price("ESM3", 3800, ts=NIGHT)
    prices = [house.monitor.market.last_price(one) for one in ("XSP", "SPY", "SDS")]
    assert prices == approx([380, 399 * 0.95, 40 * 1.1])
    house.hold({"XSP": 1, "SPY": 1}, "B")
    assert len(flags(house, "B")) == 2


def test_an_index_that_ticks_again_takes_over(house):
    house.price("ESM3", 3850, ts=NIGHT)
    house.price("SPX", 3870, ts=at(11, "09:30"))
    house.price("ESM3", 3700, ts=at(11, "09:31"))
    assert house.monitor.market.last_price("SPX") == 3870 and not flags(house)


def test_a_closing_value_that_is_sent_again_is_no_tick(house):
    for minute in range(4):
        house.price("ESM3", 3850, ts=NIGHT + timedelta(minutes=minute))
        house.price("SPX", 4000)
    assert house.monitor.market.last_price("SPX") == 3850


def test_quotes_that_agree_with_the_last_tick_imply_nothing(house):
    send_chain(house, 4000, NIGHT)
    assert house.monitor.market.last_price("SPX") == 4000 and house.margin().stale == ["SPX"]


def test_one_wrong_underlying_price_is_outvoted(house):
    send_chain(house, 3850, NIGHT, "P", underlying_price=3850)
    house.price(osi("SPXW", DAYS, "C", 4000), iv=0.25, underlying_price=3000)
    assert house.monitor.market.last_price("SPX") == 3850


def test_the_vix_does_not_follow_its_future(house):
    house.send("instrument", symbol="VXK3", kind="future", underlying="VIX", expiry="2023-05-17")
    house.price("VIX", 18)
    house.price("VXK3", 20)
    house.price("VXK3", 30, ts=NIGHT)
    assert house.monitor.market.last_price("VIX") == 18


def test_an_implied_level_fixes_no_expiry(house):
    house.price("ESM3", 3850, ts=at(14, "16:01"))
    margin = house.margin()
    assert margin.net_asset_value == approx(-1e4 * 50) and margin.expected_shortfall > 1e6
    assert house.monitor.market.fixing("SPX", at(14, "16:00").date(), "pm") == 4000
    house.send("settlement", symbol="SPX", date="2023-04-14", price=3860)
    assert (house.margin().net_asset_value, house.margin().expected_shortfall) == (-4e5, 0)


def test_an_underlying_known_by_its_quotes_alone_says_that_it_will_settle_there(house):
    house.price(put := osi("XYZ", 30, "P", 50), iv=0.3, underlying_price=52)
    house.hold({put: -1}, "B")
    assert "so is the price at which it settles" in flags(house, "B")[0]


def test_a_stated_price_follows_its_quote_when_the_class_is_described(house):
    house.price(osi("ABQ", 30, "P", 3900), iv=0.3, underlying_price=4010)
    house.send("option_class", root="ABQ", underlying="ABC")
    assert house.monitor.market.last_price("ABC") == 4010


def test_a_future_that_jumps_counts_before_the_index_is_quiet(house):
    house.price("ESM3", 3990, ts=at(10, "16:00:30"))
    assert house.monitor.market.last_price("SPX") == 4000
    house.price("ESM3", 3900, ts=at(10, "16:01:00"))
    assert house.monitor.market.last_price("SPX") == 3900 and flags(house)
