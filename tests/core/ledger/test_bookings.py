"""A cancelled trade can be booked again, and a resend still counts for nothing."""

import contextlib
from itertools import permutations

import pytest

from marginwatch.schemas.errors import Unusable
from tests.core.market.test_corporate_actions import opened, recovered
from tests.house import at


def trade(minute, quantity=10, price=90):
    return "trade", minute, {"symbol": "XYZ", "quantity": quantity, "price": price}


def cancel(minute):
    return "trade_cancel", minute, {}


@pytest.mark.parametrize(
    ("events", "held"),
    [
        ([trade(1), cancel(2), trade(3)], 10),
        ([trade(1), cancel(2), trade(2)], 10),
        ([trade(1), cancel(2), trade(3, 7)], 7),
        ([trade(1), cancel(1)], 0),
        ([cancel(1), trade(2)], 0),
        ([trade(1), trade(2), cancel(3)], 0),
        ([trade(1), cancel(2), trade(3), trade(4)], 10),
        ([trade(1), cancel(2), cancel(3), trade(4)], 10),
        ([trade(1), cancel(2), trade(3, 7), cancel(4)], 0),
    ],
)
def test_a_cancel_frees_its_id_for_a_later_trade_in_any_order_of_arrival(events, held):
    for order in permutations(events):
        house = opened()
        for kind, minute, fields in order * 2:
            with contextlib.suppress(Unusable):  # a cancel ahead of its trade, or the reverse
                house.send(kind, at(10, f"15:0{minute}"), account="A", trade_id="1", **fields)
            house.margin()
        assert house.held().get("XYZ", 0) == held
        assert recovered(house).margin("A").net_asset_value == 10 * held
        assert house.margin().net_asset_value == 10 * held


def test_a_rebooked_trade_outlives_the_closes_that_fold_its_past_away():
    house = opened()
    house.trade("XYZ", 10, 100, trade_id="1")
    house.send("trade_cancel", at(10, "15:30"), trade_id="1", account="A")
    for day in (11, 12, 13, 14, 17, 18):
        house.trade("XYZ", 7, 100, trade_id="1", ts=at(day, "10:00"))  # with each morning's load
        house.close(day)
        house.monitor = recovered(house)
        assert house.held() == {"XYZ": 7}
    assert len(house.monitor.books["A"].state().journal) <= 7
