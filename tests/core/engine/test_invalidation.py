"""Only what an event bears on is worked out again, and nothing that it bears on is missed."""

import pytest

from tests.house import House, fat_tailed, osi

PUT = osi("SPXW", 30, "P", 4000)


@pytest.fixture
def house():
    house = House(fat_tailed("SPX", "XYZ"))
    house.price("SPX", 4000)
    house.price("XYZ", 100)
    house.price(osi("SPX", 60, "P", 4000), iv=0.2)  # so the put's own root is never quoted
    house.hold({PUT: -1}, "A")
    house.hold({"XYZ": 100}, "B")
    return house


def outdated(house):
    house.monitor.collect_pending()
    return set(house.monitor.engine.invalidation.accounts)


def test_a_tick_outdates_only_its_holders(house):
    house.price("XYZ", 101)
    assert outdated(house) == {"B"}


def test_listing_what_nobody_holds_outdates_nothing_even_after_a_question_about_it(house):
    house.monitor.market.reference.instrument("NEW")
    house.send("instrument", symbol="NEW", kind="future", multiplier=10)
    assert outdated(house) == set()


def test_new_terms_for_a_root_that_is_held_but_never_quoted_reach_the_margin(house):
    before = house.margin().net_asset_value
    house.send("option_class", root="SPXW", underlying="SPX", multiplier=10)
    assert house.margin().net_asset_value == pytest.approx(before / 10, abs=0.01)


def test_reading_a_book_does_not_use_up_its_changes(house):
    house.trade("XYZ", 100, 100, account="B")
    house.monitor.books["B"].compute_holdings()
    assert house.margin("B").greeks.delta == 20_000
