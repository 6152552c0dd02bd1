"""The exchange's calendar says when a series expires, and its official price says at what."""

from datetime import date, datetime

import pytest

from marginwatch.core.market.reference import Reference
from tests.core.market.test_corporate_actions import recovered
from tests.house import NEW_YORK, House, fat_tailed, osi

SCENARIOS = fat_tailed("SPX", "XYZ", rows=500)
JUNE = date(2023, 6, 16)


def when(text):
    return datetime.fromisoformat(text).replace(tzinfo=NEW_YORK)


def opened(text, positions, **prices):
    house = House(SCENARIOS).open()
    house.now = when(text)
    for symbol, price in prices.items():
        house.price(symbol, price)
    house.hold(positions)
    return house


def close(house, day):
    house.send("day_close", when(f"{day} 16:30"), date=str(day))


@pytest.mark.parametrize(
    ("dated", "expires"),
    [
        ("2023-11-24", "2023-11-24 13:00"),  # the day after Thanksgiving
        ("2024-07-03", "2024-07-03 13:00"),
        ("2024-12-24", "2024-12-24 13:00"),
        ("2025-04-18", "2025-04-17 16:00"),  # Good Friday
        ("2025-07-04", "2025-07-03 13:00"),
        ("2025-01-09", "2025-01-08 16:00"),  # a day of mourning
        ("2025-05-26", "2025-05-27 16:00"),  # a Monday
        ("2013-06-22", "2013-06-21 16:00"),  # a Saturday
        ("2014-04-19", "2014-04-17 16:00"),  # the Saturday after Good Friday
    ],
)
def test_a_series_expires_when_the_exchange_last_closes(dated, expires):
    series = Reference().contract(osi("XYZ", date.fromisoformat(dated), "P", 100))
    assert series.expires == when(expires).timestamp()


def test_a_tick_after_a_half_days_close_assigns_nothing():
    house = opened("2023-11-24 12:59", {osi("XYZ", date(2023, 11, 24), "P", 100): -10}, XYZ=101)
    house.price("XYZ", 98, ts=when("2023-11-24 15:45"))
    close(house, "2023-11-24")
    assert (house.held(), house.margin().net_asset_value) == ({}, 0)


@pytest.mark.parametrize("closes_before", [0, 1, 2])
@pytest.mark.parametrize(("symbol", "session"), [("SPX", "am"), ("ESM3", "am"), ("ESM3", "pm")])
def test_an_official_price_settles_an_index_and_its_futures_even_after_the_close(
    symbol, session, closes_before
):
    positions = {osi("SPX", JUNE, "P", 4450): -1, "ESM3": 2, "MESM3": 1}
    house = opened("2023-06-16 09:30", positions, SPX=4400, ESM3=4400, MESM3=4400)
    days = [JUNE, date(2023, 6, 20)]
    for day in days[:closes_before]:
        close(house, day)
        house.margin()
    house.send("settlement", symbol=symbol, date=str(JUNE), session=session, price=4370)
    house.send("settlement", symbol="SPX", date=str(JUNE), session="am", price=1, provisional=True)
    owed = -100 * 80 - 2 * 50 * 30 - 5 * 30
    margin = house.margin()
    assert (margin.net_asset_value, margin.settled) == [(owed, 0), (0, owed), (0, 0)][closes_before]
    for day in days[closes_before:]:
        close(house, day)
    for monitor in (house.monitor, recovered(house)):
        assert [paid for _, paid in monitor.books["A"].compute_holdings().settled] == [owed, 0]


def test_a_future_that_does_not_expire_gives_its_index_no_price():
    house = opened("2023-06-16 15:59", {osi("SPXW", JUNE, "P", 4450): -1}, SPX=4400)
    for future in ("ESU3", "ESM3"):
        house.send("settlement", symbol=future, date=str(JUNE), price=4000)
    close(house, JUNE)
    assert house.margin().settled == -5000


def test_a_late_official_price_undoes_an_assignment():
    house = opened("2023-06-16 15:59", {osi("XYZ", JUNE, "P", 100): -1}, XYZ=99.9)
    close(house, JUNE)
    assert house.held() == {"XYZ": 100}
    house.send("settlement", symbol="XYZ", date=str(JUNE), price=100.1)
    assert (house.held(), house.margin().risk_charge) == ({}, 0)


def test_a_late_official_price_moves_a_futures_variation_between_days():
    house = opened("2023-06-16 15:59", {"ESU3": 1}, ESU3=4400)
    close(house, JUNE)
    for minute, price in [(50, 4410), (40, 4300)]:  # the one that is stamped later wins
        ts = when(f"2023-06-16 16:{minute}")
        house.send("settlement", ts, symbol="ESU3", date=str(JUNE), price=price)
    assert (house.margin().settled, house.margin().net_asset_value) == (500, -500)
    assert house.hold({"ESU3": 1}, "B").net_asset_value == -500
