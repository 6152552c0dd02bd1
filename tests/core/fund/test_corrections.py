"""Calls in doubt, and their withdrawal. The fund is $6bn + $1.8bn, so the call line is $5.85bn."""

from marginwatch.schemas.calls import FundIncrease, Notice
from tests.core.fund.fund_log import BN, Log, M


def corrected(log):
    return {"correction": {"cause": "trade_cancel", "at": log.now.isoformat()}}


def doubted(results):
    return [one.about for one in results.of(Notice) if one.reason == "call_in_doubt"]


def test_only_the_calls_that_the_corrected_draw_cannot_bear_are_in_doubt():
    log = Log().members(A=10 * BN)
    log.draw("A", 6100 * M)
    log.wait(minutes=30)
    second = log.draw("A", 6400 * M).call
    log.wait(minutes=1)
    assert doubted(log.draw("A", 6100 * M, **corrected(log))) == [second.call_id]
    log.wait(minutes=1)
    assert doubted(log.draw("A", 6099.9 * M, **corrected(log))) == []


def test_a_false_draw_that_was_still_waiting_is_never_called():
    log = Log().members(A=10 * BN)
    log.draw("A", 6100 * M)
    log.wait(minutes=1)
    assert log.draw("A", 6400 * M).calls == []  # within 20 minutes of the first call
    log.wait(minutes=1)
    log.draw("A", 6100 * M, **corrected(log))
    assert log.wait(minutes=30).calls == []


def test_a_withdrawn_draw_call_is_owed_no_more_and_is_not_made_again():
    log = Log().members(A=10 * BN)
    call = log.draw("A", 6400 * M).call
    log.pay(call, 100 * M)
    log.wait(minutes=1)
    log.draw("A", BN, **corrected(log))
    assert log.status.open_calls[0].in_doubt
    (notice,) = log.send("call_withdrawn", call_id=call.call_id, note="A mistyped trade")
    assert (notice.reason, notice.state, notice.about) == (
        "call_withdrawn",
        "withdrawn",
        call.call_id,
    )
    assert "$100,000,000 is to be paid back: A mistyped trade" in notice.message
    assert log.send("call_withdrawn", call_id=call.call_id) == []
    assert (log.status.open_calls, log.status.called, log.wait(hours=3)) == ([], {}, [])
    log.refuses("was withdrawn", "call_paid", call_id=call.call_id, amount=M)
    assert log.draw("A", 6200 * M).calls == [("A", 200 * M)]  # it no longer counts as held


def test_a_cause_that_still_stands_is_called_again_after_the_usual_wait():
    log = Log().members(A=10 * BN)
    first = log.deficit(8 * M).call
    log.wait(minutes=1)
    assert log.send("call_withdrawn", call_id=first.call_id).calls == []
    again = log.wait(minutes=20).call
    assert again.amount == 8 * M and again.call_id != first.call_id


def test_a_withdrawn_increase_leaves_the_fund():
    log = Log().members(A=BN)
    (increase,) = log.draw("A", 9 * BN).of(FundIncrease)
    log.wait(minutes=1)
    assert increase.call_id in doubted(log.draw("A", BN, **corrected(log)))
    log.send("call_withdrawn", call_id=increase.call_id)
    assert log.status.fund_size == 7800 * M


def test_an_unknown_call_cannot_be_withdrawn():
    Log().refuses("no known margin call", "call_withdrawn", call_id="call-1")
