"""Ordinary calls. The account's risk charge is $10m, and its collateral starts at $10m."""

import pytest

from marginwatch.schemas.errors import Unusable
from tests.core.fund.fund_log import BN, Log, M, at


def test_a_deficit_above_half_the_risk_charge_is_called_outside_the_cap():
    log = Log(fund=None).members(A=M)
    assert log.deficit(5 * M) == []
    call = log.deficit(5_000_000.01).call
    assert (call.reason, call.account, call.amount) == ("margin_deficit", "A-1", 5_000_000.01)
    assert log.status.called == {}


def test_deficit_calls_neither_use_the_cap_nor_count_against_the_draw_nor_are_released():
    log = Log().members(A=BN)
    log.deficit(400 * M)
    results = log.draw("A", 7600 * M)
    assert (results.calls, results.increases) == ([("A", 500 * M)], [BN])
    assert log.send("resizing_collected").reasons == ["call_released"]


def test_one_shortfall_is_called_once_through_payment_and_new_collateral():
    log = Log()
    call = log.deficit(8 * M).call
    log.wait(minutes=30)
    log.deficit(8 * M)
    log.pay(call)
    log.wait(hours=2)
    log.deficit(8 * M)  # the collateral event has not come yet
    log.wait(minutes=1)
    log.deficit(0, collateral=18 * M, as_of="2024-03-05 12:31")
    assert log.results.calls == [("A", 8 * M)]
    log.wait(minutes=1)
    assert log.deficit(6 * M, collateral=18 * M, as_of="2024-03-05 12:31").calls == [("A", 6 * M)]


def test_collateral_dated_before_the_payment_does_not_show_it():
    log = Log()
    call = log.deficit(8 * M).call
    log.wait(minutes=30)
    log.pay(call)
    assert log.deficit(8 * M, as_of="2024-03-05 10:29") == []


def test_the_collateral_that_was_called_on_does_not_show_a_payment_of_the_same_time():
    log = Log()
    log.pay(log.deficit(8 * M, as_of="2024-03-05 10:00").call)
    log.wait(minutes=30)
    assert log.deficit(8 * M, as_of="2024-03-05 10:00") == []


def test_a_deposit_with_no_call_paid_does_not_hide_the_next_shortfall():
    log = Log()
    log.deficit(8 * M)
    log.wait(minutes=30)
    log.deficit(0, collateral=18 * M, as_of="2024-03-05 10:30")
    assert log.deficit(7 * M, collateral=18 * M, as_of="2024-03-05 10:30").calls == [("A", 7 * M)]


def test_a_deposit_and_its_late_call_paid_are_the_same_money():
    log = Log()
    log.deficit(10 * M)
    log.wait(minutes=20)
    second = log.deficit(16 * M).call
    log.wait(minutes=30)
    log.deficit(10 * M, collateral=16 * M, as_of="2024-03-05 10:50")
    log.pay(second, ts=at("2024-03-05 10:45"))
    log.wait(minutes=5)
    log.deficit(10 * M, collateral=16 * M, as_of="2024-03-05 10:50")
    assert log.results.calls == [("A", 10 * M), ("A", 6 * M)]


def test_a_deficit_that_goes_and_returns_is_still_covered_by_its_call():
    log = Log()
    log.deficit(8 * M)
    for deficit in (0, 8 * M):
        log.wait(minutes=25)
        assert log.deficit(deficit) == []


def test_a_growing_deficit_is_called_as_it_stands_when_the_accounts_wait_ends():
    log = Log()
    log.deficit(6 * M)
    for deficit in (9 * M, 8 * M):
        log.wait(minutes=1)
        assert log.deficit(deficit) == []
    assert log.deficit(7 * M, account="A-2").calls == [("A", 7 * M)]
    call = log.wait(minutes=18).call
    assert (call.amount, call.figures.deficit, call.figures.already_called) == (2 * M, 8 * M, 6 * M)
    log.wait(minutes=20)
    assert log.deficit(8_499_999.99) == []
    assert log.deficit(8_500_000).calls == [("A", 500_000)]


def test_money_on_its_way_counts_against_the_threshold():
    log = Log()
    log.pay(log.deficit(8 * M).call)
    log.wait(minutes=30)
    assert log.deficit(13 * M) == []
    assert log.deficit(14 * M).calls == [("A", 6 * M)]


def test_an_old_deficit_is_not_called():
    log = Log()
    log.deficit(0, ledger_position=5)
    log.wait(minutes=1)
    assert log.deficit(8 * M, ledger_position=4) == []


def test_an_incomplete_deficit_waits_for_prices_and_is_then_marked():
    log = Log()
    assert log.deficit(8 * M, incomplete=True).reasons == ["incomplete_deficit"]
    assert log.results.calls == []
    assert log.wait(minutes=5).call.figures.incomplete


def test_a_deficit_that_is_not_a_number_is_refused():
    with pytest.raises(Unusable, match="nan"):
        Log().deficit(float("nan"))
