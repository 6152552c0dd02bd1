"""A change waits for its time, a first description does not, and a repeat is no change."""

from itertools import permutations

import pytest
from pytest import approx

from tests.core.market.test_corporate_actions import (
    MIDNIGHT,
    OPEN,
    PUT,
    opened,
    recovered,
    warnings,
)
from tests.house import at, osi


def test_tomorrows_terms_of_a_class_wait_and_then_change_no_value():
    house, plain = opened(), opened()
    house.send("option_class", MIDNIGHT, root="XYZ", underlying="XYZ", deliverable_cash=1500)
    today = at(10, "15:00")
    assert house.hold({PUT: -10}, ts=today) == plain.hold({PUT: -10})
    assert recovered(house).margin("A") == plain.margin()
    for one in (house, plain):
        one.price("OTHER", 1, ts=at(11, "04:00"))
    assert house.margin().net_asset_value == approx(plain.margin().net_asset_value, rel=0.001)
    assert "its price is an estimate" in warnings(house)
    house.price("XYZ", 85, ts=OPEN)
    plain.price("XYZ", 100, ts=OPEN)
    assert house.margin().net_asset_value == approx(plain.margin().net_asset_value, rel=0.001)


@pytest.mark.parametrize(
    ("kind", "name", "field", "values", "read"),
    [
        ("instrument", {"symbol": "F", "kind": "future"}, "multiplier", (5, 7),
         lambda reference: reference.multiplier("F")),
        ("member", {"member": "M", "net_capital": 1}, "group", ("g", "h"),
         lambda reference: reference.group_of("A")),
        ("account", {"account": "B", "member": "M"}, "kind", ("firm", "customer"),
         lambda reference: reference.account("B").kind),
        ("option_class", {"root": "Q1", "underlying": "Q"}, "deliverable_shares", (150, 50),
         lambda reference: reference.contract(osi("Q1", 9, "C", 5)).units),
    ],
)  # fmt: skip
def test_a_first_description_holds_at_once_and_a_change_from_its_time(
    kind, name, field, values, read
):
    old, new = values
    sent = [(at(10, "20:00"), old), (at(11, "06:00"), old), (at(12, "06:00"), new)]
    for order in permutations(sent):
        house = opened()
        for ts, value in order:
            house.send(kind, ts, **name, **{field: value})
        for ts, expected in [(at(10, "15:01"), old), (OPEN, old), (at(12, "06:00"), new)]:
            house.monitor = recovered(house)
            house.price("XYZ", 100, ts=ts)
            assert read(house.monitor.market.reference) == expected


def test_a_schedule_of_dividends_that_is_sent_again_stays_restated():
    house = opened()
    schedule = {"symbol": "XYZ", "dividends": [{"ex_date": "2023-04-20", "amount": 4}]}
    house.send("dividends", **schedule)
    house.hold({PUT: -10})
    house.send("split", MIDNIGHT, symbol="XYZ", ratio=4)
    house.price("XYZ", 24, ts=OPEN)
    before = house.margin()
    house.send("dividends", **schedule)
    assert recovered(house).margin("A") == house.margin() == before
