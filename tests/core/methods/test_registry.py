"""An account's method follows from its kind, unless its `account` event names one."""

import pytest

from marginwatch.schemas.errors import Unusable
from tests.house import NO_LIQUIDATION, House, simple_returns


def test_naming_a_method_changes_the_charge_of_a_book_already_held():
    house = House(simple_returns(SPX=[-0.02] * 100), **NO_LIQUIDATION)
    house.send("instrument", symbol="ESM3", kind="future", multiplier=50)
    house.price("ESM3", 4000)
    assert house.hold({"ESM3": 1}).risk_charge == 4000  # 2% of $200,000
    house.send("account", account="A", member="M", kind="firm", method="span")
    assert house.margin().risk_charge == 12_000  # the scan range is 6%
    house.send("account", account="A", member="M", kind="segregated_futures", method="stans")
    assert (house.margin().risk_charge, house.margin().span) == (4000, None)


def test_an_unknown_method_is_refused():
    with pytest.raises(Unusable, match=r"'tims'.*method"):
        House(simple_returns(SPX=[0.0])).send(
            "account", account="A", member="M", kind="firm", method="tims"
        )
