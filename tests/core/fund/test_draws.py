"""Calls and increases for projected draws. The examples are those of SR-OCC-2014-811."""

from datetime import timedelta

import pytest

from marginwatch.schemas.calls import FundIncrease, Notice
from tests.core.fund.fund_log import BN, Log, M, at

PAIR = {"A": 75, "B": 25}
EXAMPLES = [
    ({"A": 500 * M}, {"A": 1}, 6400 * M, [("A", 400 * M)], []),
    ({"A": 800 * M, "B": 800 * M}, PAIR, 6200 * M, [("A", 150 * M), ("B", 50 * M)], []),
    ({"A": 800 * M, "B": 800 * M}, PAIR, 6800 * M, [("A", 500 * M), ("B", 200 * M)], []),
    ({"A": 600 * M}, {"A": 1}, 10 * BN, [("A", 500 * M)], [2125 * M]),
]
examples = pytest.mark.parametrize("capital, risk, draw, calls, increases", EXAMPLES, ids="1234")


@examples
def test_the_filings_examples(capital, risk, draw, calls, increases):
    log = Log().members("G", **capital)
    results = log.draw("G", draw, risk)
    assert (results.calls, results.increases) == (calls, increases)
    assert log.status.fund_size == (9925 * M if increases else 7800 * M)
    assert {call.due for call in log.status.open_calls if call.member} == {at("2024-03-05 11:00")}


@examples
def test_a_draw_repeated_for_an_hour_adds_nothing(capital, risk, draw, calls, increases):
    log = Log().members("G", **capital)
    first = log.draw("G", draw, risk)
    for _ in range(3600):
        log.now += timedelta(seconds=1)
        log.draw("G", draw, risk)
    assert log.results == first


def test_a_later_exceedance_counts_what_is_on_deposit_towards_the_cap():
    log = Log().members(A=500 * M)
    log.pay(log.draw("A", 6400 * M).call)
    log.go_to("2024-03-12 10:00")
    results = log.draw("A", 6700 * M)
    assert results.calls == [("A", 100 * M)]
    (notice,) = results.of(Notice)
    assert (notice.reason, notice.committee) == ("cap_reached", True)
    assert notice.figures["uncalled"] == 200 * M


def test_the_call_line_is_inclusive_to_the_cent():
    log = Log(fund=(5 * BN, 3 * BN)).members(A=BN)
    assert log.draw("A", 5_999_999_999.99) == []
    assert log.draw("A", 6 * BN).calls == [("A", 500 * M)]


def test_a_draw_hovering_below_the_base_amount_gives_one_notice_a_day():
    log = Log().members(A=BN)
    for amount in [5850 * M, 5840 * M, 6 * BN] * 20:
        log.wait(seconds=10)
        log.draw("A", amount)
    assert (log.results.reasons, log.results.calls) == (["draw_within_base"], [])
    log.wait(days=1)
    assert log.draw("A", 5900 * M).reasons == ["draw_within_base"]


def test_what_the_cap_cuts_off_is_not_moved_to_an_affiliate():
    log = Log().members("G", A=800 * M, B=800 * M)
    log.draw("G", 6800 * M, PAIR)
    log.wait(minutes=30)
    assert log.draw("G", 6800 * M, {"A": 25, "B": 75}) == []
    assert log.draw("G", 6900 * M, PAIR).calls == [("B", 25 * M)]


def test_a_raised_net_capital_makes_room_for_what_was_cut_off():
    log = Log().members(A=100 * M)
    assert log.draw("A", 6300 * M).calls == [("A", 100 * M)]
    log.wait(minutes=30)
    assert log.send("member", member="A", net_capital=250 * M).calls == [("A", 150 * M)]


def test_a_members_calls_follow_it_into_another_group():
    log = Log().members("G", A=BN, B=BN)
    log.pay(log.draw("G", 6400 * M, {"A": 1, "B": 0}).call)
    log.wait(minutes=30)
    log.members("H", A=BN)
    assert log.draw("H", 6400 * M, {"A": 1}) == []
    assert log.draw("H", 6700 * M, {"A": 1}).calls == [("A", 100 * M)]
    assert log.draw("G", 6200 * M, {"B": 1}).calls == [("B", 200 * M)]


def test_the_draw_of_a_group_that_has_lost_its_members_ends():
    log = Log().members(A=BN)
    log.draw("A", 5 * BN, ledger_position=1)
    log.members("G", A=BN).draw("G", 4 * BN, {"A": 1})
    assert log.close().record.cover_2 == 4 * BN


def test_a_small_call_is_held_back_until_it_reaches_the_minimum():
    log = Log().members(A=BN)
    assert log.draw("A", 6_000_499_999.99) == []
    assert log.wait(hours=2) == []
    assert log.draw("A", 6_000_500_000).calls == [("A", 500_000)]


def test_what_was_held_back_is_called_when_the_wait_ends():
    log = Log().members(A=BN)
    log.draw("A", 6100 * M)
    for amount in (6200 * M, 6300 * M, 5 * BN):
        log.wait(minutes=1)
        assert log.draw("A", amount) == []
    assert log.fund.next_deadline() == at("2024-03-05 10:20")
    call = log.wait(minutes=30).call
    assert (call.amount, call.ts) == (200 * M, at("2024-03-05 10:20"))
    assert (call.figures.draw, call.figures.draw_ts) == (6300 * M, at("2024-03-05 10:02"))


def test_the_wait_gives_way_to_an_increase():
    log = Log().members(A=BN)
    log.draw("A", 6100 * M)
    assert log.draw("A", 7120 * M).calls == []  # net, exactly 90% of the fund
    results = log.draw("A", 7_120_000_000.01)
    assert (results.calls, results.increases) == ([("A", 400 * M)], [])


def test_an_increase_is_at_least_a_billion_and_needs_more_than_90_percent():
    log = Log().members(A=BN)
    assert log.draw("A", 7520 * M).increases == []
    assert log.draw("A", 7_520_000_000.01).increases == [BN]


@pytest.mark.parametrize(
    "start, due",
    [
        ("2024-03-05 10:00", "2024-03-07T15:00:00+00:00"),
        ("2024-03-05 23:30", "2024-03-07T15:00:00+00:00"),  # the 6th in UTC
        ("2024-03-08 10:00", "2024-03-12T14:00:00+00:00"),  # over the change of clocks
        ("2024-03-27 10:00", "2024-04-01T14:00:00+00:00"),  # over Good Friday
    ],
)
def test_an_increase_is_due_at_nine_in_chicago_on_the_second_business_day(start, due):
    (increase,) = Log(start).members(A=BN).draw("A", 10 * BN).of(FundIncrease)
    assert increase.due.isoformat() == due


def test_a_second_increase_that_day_needs_a_net_draw_above_the_enlarged_fund():
    log = Log().members(A=BN)
    log.pay(log.draw("A", 10 * BN).call)
    assert log.draw("A", 10_425 * M).increases == []
    assert log.draw("A", 10_425_000_000.01).increases == [BN]


def test_the_next_days_draw_is_tested_at_90_percent_again():
    log = Log().members(A=BN)
    log.pay(log.draw("A", 10 * BN).call)
    assert log.wait(days=1) == []
    assert log.send("member", member="A", net_capital=2 * BN) == []
    assert log.draw("A", 10 * BN).increases == [BN]  # 9.5 is above 90% of 9.925


def test_an_overdue_call_counts_only_as_far_as_it_is_paid():
    log = Log().members(A=BN)
    log.pay(log.draw("A", 7400 * M).call, 300 * M)
    assert log.wait(hours=1) == []
    results = log.wait(seconds=1)
    assert results.reasons == ["call_overdue", "tell_regulators"]
    assert (results.calls, results.increases) == ([], [BN])
    assert results[-2].figures.net_draw == 7100 * M


def test_an_increase_gives_a_notice_for_the_regulators_at_once():
    log = Log().members(A=600 * M)
    *_, increase, notice = log.draw("A", 10 * BN)  # the filing's fourth example
    assert (notice.reason, notice.ts, notice.group) == ("tell_regulators", increase.ts, "A")
    assert notice.committee and notice.about == increase.call_id
    assert notice.figures == {"amount": 2125 * M, "fund_size": 9925 * M}
    assert "tell_regulators" not in log.draw("A", 10 * BN + M).reasons


def test_calls_that_fall_overdue_together_bring_one_increase():
    log = Log(fund=(BN, 0), minimum_increase=M).members("G", A=BN, B=BN)
    log.draw("G", 1800 * M, {"A": 1, "B": 1})  # net $1bn: the smallest increase
    assert log.wait(hours=2).increases == [998_750_000]  # 1.25 × (1,800 − 1,001)


def test_an_old_draw_never_overrides_a_newer():
    log = Log().members(A=BN)
    second = timedelta(seconds=1)
    log.draw("A", BN, ledger_position=7)
    assert log.draw("A", 7 * BN, ledger_position=6, ts=log.now + second) == []
    assert log.draw("A", 7 * BN, ledger_position=7, ts=log.now - second) == []
    assert log.draw("A", 7 * BN, ts=log.now - second) == []
    log.draw("A", 2 * BN, ts=log.now + second)
    assert log.draw("A", 7 * BN, ledger_position=6, ts=log.now + 2 * second) == []
    assert log.status.draws == {"A": 2 * BN}


def test_a_newer_ledger_position_wins_with_an_older_time():
    log = Log().members(A=BN)
    log.draw("A", BN, ledger_position=7)
    call = log.draw("A", 6100 * M, ledger_position=8, ts=at("2024-03-05 08:00")).call
    assert call.due == at("2024-03-05 11:00")  # a full hour from the fund's clock


def test_a_member_of_unknown_net_capital_is_called_once_it_is_known():
    log = Log().members("G", B=BN)
    results = log.draw("G", 7400 * M, {"A": 1, "B": 1})
    assert (results.calls, results.increases) == ([("B", 500 * M)], [])
    assert "unknown_member" in results.reasons
    assert log.send("member", member="A", group="G", net_capital=300 * M).calls == [("A", 300 * M)]


def test_a_member_that_stays_unknown_stops_holding_off_the_increase():
    log = Log()
    assert log.draw("A", 7400 * M).increases == []
    results = log.wait(hours=1)
    assert (results.calls, results.increases) == ([], [BN])


def test_with_no_total_risk_the_groups_members_bear_it_equally():
    for risk in ({}, {"A": 0, "B": 0}):
        results = Log().members("G", A=BN, B=BN).draw("G", 6200 * M, risk)
        assert results.calls == [("A", 100 * M), ("B", 100 * M)]


def test_no_call_until_the_fund_is_known():
    log = Log(fund=None).members(A=BN)
    assert log.draw("A", 6300 * M).reasons == ["no_fund"]
    assert log.draw("A", 6400 * M) == []
    assert log.send("fund", base_amount=6 * BN, prudential_margin=1800 * M).calls == [
        ("A", 400 * M)
    ]


def test_an_incomplete_draw_waits_for_prices():
    log = Log().members(A=BN)
    assert log.draw("A", 10 * BN, incomplete=True).reasons == ["incomplete_draw"]
    log.wait(minutes=1)
    log.draw("A", BN)
    log.wait(hours=1)
    assert (log.results.calls, log.results.increases) == ([], [])


def test_a_draw_that_stays_incomplete_is_called_and_marked():
    log = Log().members(A=BN)
    log.draw("A", 6300 * M, incomplete=True)
    log.wait(minutes=4)
    assert log.draw("A", 6400 * M, incomplete=True) == []
    call = log.wait(minutes=1).call
    assert (call.amount, call.figures.incomplete) == (400 * M, True)


def test_a_misdated_event_cannot_run_the_clock_ahead():
    log = Log().members(A=BN)
    log.draw("A", BN)
    log.refuses("clock_tick", "day_close", ts=at("2025-03-05 17:00"), date="2025-03-05")
    log.go_to("2025-03-05 17:00")
    assert log.close().record.largest_draw == BN


def test_tomorrows_net_capital_does_not_cap_todays_call():
    log = Log().members(A=300 * M)
    log.send("member", ts=at("2024-03-06 08:00"), member="A", net_capital=100 * M)
    assert log.draw("A", 6400 * M).calls == [("A", 300 * M)]


@pytest.mark.parametrize("days", [(6, 7), (7, 6, 6)], ids=["in order", "shuffled and repeated"])
def test_a_rise_in_net_capital_is_called_at_its_own_time(days):
    log = Log().members(A=100 * M)
    log.pay(log.draw("A", 6400 * M).call)
    for day in days:
        capital = {6: 250 * M, 7: 500 * M}[day]
        assert not log.send("member", at(f"2024-03-0{day} 08:00"), member="A", net_capital=capital)
    assert log.go_to("2024-03-06 07:59").calls == []
    assert log.go_to("2024-03-06 08:00").calls == [("A", 150 * M)]
    assert log.go_to("2024-03-07 08:00").calls == [("A", 150 * M)]
