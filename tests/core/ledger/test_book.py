"""A book is the same whatever order its events arrive in, and however often."""

import contextlib
from datetime import timedelta
from itertools import permutations

import msgspec
import pytest

from marginwatch.core.ledger.book import AccountBook, BookState
from marginwatch.schemas.errors import Unusable
from tests.house import House, at, fat_tailed


@pytest.fixture
def house():
    house = House(fat_tailed("XYZ")).open()
    house.price("XYZ", 100)
    return house


def test_every_order_of_arrival_gives_one_book():
    def trade(name, quantity, day, clock):
        fields = {"trade_id": name, "symbol": "XYZ", "quantity": quantity, "price": 90}
        return "trade", at(day, clock), fields

    events = [
        trade("inside", 1, 11, "10:00"),
        ("positions", at(11, "10:00"), {"positions": [{"symbol": "XYZ", "quantity": 1000}]}),
        trade("on top", 10, 11, "11:00"),
        trade("cancelled", 100, 11, "12:00"),
        ("trade_cancel", at(11, "13:00"), {"trade_id": "cancelled"}),
    ]
    for order in permutations(events):
        house = House(fat_tailed("XYZ", rows=100)).open()
        house.price("XYZ", 100)
        for type, ts, fields in order * 2:
            with contextlib.suppress(Unusable):  # a cancel ahead of its trade
                house.send(type, ts, account="A", **fields)
            house.margin()
        assert house.held() == {"XYZ": 1010}
        assert house.margin().net_asset_value == 101_000 - 11 * 90


def test_an_older_snapshot_never_replaces_a_newer(house):
    house.hold({"XYZ": 5}, ts=at(11, "12:00"))
    house.hold({"XYZ": 7}, ts=at(11, "11:00"))
    assert house.held() == {"XYZ": 5}


def test_a_resend_counts_once_even_with_a_new_stamp(house):
    for minute in range(3):
        house.trade("XYZ", 10, 100, trade_id="1", ts=at(11, f"10:0{minute}"))
    assert house.held() == {"XYZ": 10}


def test_an_id_with_two_contents_is_refused(house):
    house.trade("XYZ", 10, 100, trade_id="1")
    with pytest.raises(Unusable, match="already used"):
        house.trade("XYZ", 10, 101, trade_id="1")
    assert house.margin().net_asset_value == 0


def test_a_late_trade_settles_at_the_close_that_it_missed(house):
    house.hold({"XYZ": 1})
    house.close(10)
    house.trade("XYZ", 10, 100, ts=at(10, "16:30"))
    assert (house.margin().settled, house.margin().unsettled) == (-1000, 0)


def test_old_days_are_folded_away_and_their_trades_refused(house):
    for day in (10, 11, 12, 13, 14):
        house.trade("XYZ", 1, 100, trade_id=str(day), ts=at(day, "16:30"))
        house.close(day)
    assert house.held() == {"XYZ": 5}
    assert len(house.monitor.books["A"].state().journal) == 4  # two trades and two closes
    house.trade("XYZ", 1, 100, trade_id="13", ts=at(13, "16:30"))
    with pytest.raises(Unusable, match="too late"):
        house.trade("XYZ", 1, 100, trade_id="12", ts=at(12, "16:30"))
    assert house.held() == {"XYZ": 5}


def test_the_journal_stays_short_when_every_day_cancels_the_day_before(house):
    days = (10, 11, 12, 13, 14, 17, 18, 19, 20, 21)
    for yesterday, day in zip((None, *days), days, strict=False):
        house.trade("XYZ", day, 100, trade_id=str(day), ts=at(day, "16:30"))
        if yesterday:
            house.send("trade_cancel", trade_id=str(yesterday), account="A")
        house.close(day)
        assert house.held() == {"XYZ": day}
    assert len(house.monitor.books["A"].state().journal) <= 7


def test_a_book_survives_a_snapshot(house):
    for day in (10, 11, 12, 13):
        house.trade("XYZ", day, 100, ts=at(day, "16:30"))
        house.close(day)
    house.trade("XYZ", -3, 99, ts=house.now + timedelta(hours=1))
    book = house.monitor.books["A"]
    state = msgspec.json.decode(msgspec.json.encode(book.state()), type=BookState)
    assert (
        AccountBook.restore(state, house.monitor.market.reference, 2).compute_holdings()
        == book.compute_holdings()
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"account": "NOBODY"}, "unknown account 'NOBODY'"),
        ({"price": 0}, "cannot be worth 0"),
        ({"symbol": "XYZ230519C00100000", "price": -1}, "negative premium"),
        ({"symbol": "XYZ230519C00100000", "quantity": 2e9}, "past the limit"),
        ({"quantity": 1e10}, "past the limit"),
        ({"quantity": 1e9, "price": 1e6}, "past the limit"),
    ],
)
def test_bad_trades_are_refused(house, fields, cause):
    with pytest.raises(Unusable, match=cause):
        house.trade(**{"symbol": "XYZ", "quantity": 1, "price": 1} | fields)
