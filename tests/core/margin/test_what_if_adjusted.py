from msgspec import convert
from pytest import approx

from marginwatch.schemas.inquiries import WhatIf
from tests.core.market.test_corporate_actions import opened, shares
from tests.house import osi


def test_a_move_in_one_share_moves_its_part_of_a_basket():
    house = opened()
    house.send("option_class", root="XYZ1", underlying="XYZ", deliverables=shares(XYZ=100, BUY=10))
    house.price(call := osi("XYZ1", 30, "C", 1), iv=0.2)
    house.hold({call: 1})
    question = {"account": "A", "moves": [{"symbol": "BUY", "price": 0.5}]}
    result = house.monitor.what_if(convert(question, WhatIf))
    assert result.after.net_asset_value - result.before.net_asset_value == approx(1000)


def test_a_series_that_delivers_only_cash_trades_at_that():
    house = opened()
    house.send("corporate_action", symbol="XYZ", becomes=[], cash=120)
    assert house.monitor.engine.compute_price(osi("XYZ", 30, "C", 100)) == 20
