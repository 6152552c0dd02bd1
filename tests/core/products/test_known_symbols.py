import pytest

from tests.house import House, simple_returns


@pytest.mark.parametrize(
    ("future", "index"), [("M2KZ3", "RUT"), ("/MYMH24", "DJI"), ("VXG8", "VIX"), ("ES", "SPX")]
)
def test_a_known_future_follows_its_index(future, index):
    house = House(simple_returns(SPX=[0.0]))
    house.send("instrument", symbol=future, kind="future", multiplier=5)
    assert house.monitor.market.reference.lineage(future) == [future, index]


def test_a_stock_with_a_futures_root_for_its_ticker_follows_nothing():
    assert House(simple_returns(SPX=[0.0])).monitor.market.reference.lineage("ES") == ["ES"]
