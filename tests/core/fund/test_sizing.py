"""The monthly cycle."""

from datetime import date

import pytest

from marginwatch.schemas.calls import FundIncrease, FundResized
from marginwatch.schemas.config.fund import FundSettings
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.risk import MemberActivity
from tests.core.fund.fund_log import BN, Log, M, at


def load(log, month, first, amounts, **fields):
    days = [
        {"date": f"{month}-{first + offset:02}", "draw": amount, **fields}
        for offset, amount in enumerate(amounts)
    ]
    return log.send("past_draws", days=days)


def loaded(base=5 * BN, **members):
    log = Log().members(A=BN)
    load(log, "2024-02", 5, [base] * 5, members=members)
    return log


def test_the_base_amount_is_the_peak_five_day_average_of_three_months():
    log = Log().members(A=BN)
    load(log, "2023-12", 4, [9 * BN] * 5)  # too old by April
    load(log, "2024-01", 29, [BN, 4 * BN, 5 * BN])
    load(log, "2024-02", 1, [6 * BN, 7 * BN])
    load(log, "2024-02", 5, [3 * BN, 2 * BN])
    resized = log.go_to("2024-04-01 10:00").resized
    assert (resized.base_amount, resized.fund_size) == (5 * BN, 6800 * M)
    assert min(resized.figures.peak_days) == date(2024, 1, 30)
    assert (resized.figures.days_recorded, resized.figures.days_missing) == (7, 54)


def test_the_fund_is_resized_on_the_first_business_day_and_not_before():
    log = Log("2024-08-30 16:00").members(A=BN)
    load(log, "2024-08", 26, [5 * BN] * 5)
    assert log.go_to("2024-09-02 23:59") == []  # Labor Day
    assert log.wait(hours=9).resized.ts == at("2024-09-03 00:00")


def test_the_resizing_waits_until_the_opening_for_the_months_last_close():
    log = Log("2024-04-30 16:00").members(A=BN)
    load(log, "2024-04", 22, [BN] * 5)
    log.draw("A", 5 * BN)
    assert log.go_to("2024-05-01 01:00") == []
    assert log.send("day_close", date="2024-04-30").resized.base_amount == 1800 * M


def test_each_month_of_a_long_gap_is_resized():
    results = loaded().go_to("2024-06-03 10:00")
    assert [each.ts.month for each in results.of(FundResized)] == [4, 5]
    assert results.reasons == ["resizing_skipped"]  # February has left the look-back


def test_with_too_few_days_the_fund_keeps_its_size_until_it_is_stated():
    log = Log().members(A=BN)
    load(log, "2024-02", 5, [BN] * 4)
    log.send("committee_increase", decision_id="d", amount=BN)
    assert "resizing_skipped" in log.go_to("2024-04-01 10:00").reasons
    assert log.status.fund_size == 8800 * M
    log.send("fund", base_amount=7500 * M, prudential_margin=1800 * M)
    assert log.status.fund_size == 9300 * M


def test_shares_go_by_total_risk_open_interest_and_volume():
    log = loaded().members(B=BN, C=BN)
    log.group_close("A", M, activity=MemberActivity(total_risk=80, open_interest=40, volume=0))
    log.group_close("B", M, activity=MemberActivity(total_risk=20, open_interest=60, volume=9))
    log.close()
    # A: 0.35 × 0.8 + 0.5 × 0.4 = 48% of $6.8bn less three minimums. C is idle.
    allocations = log.go_to("2024-04-01 10:00").resized.allocations
    assert allocations == {"A": 3_263_934_000, "B": 3_535_916_000, "C": 150_000}
    (increase,) = log.draw("C", 7 * BN).of(FundIncrease)
    assert increase.allocations == {"A": 480 * M, "B": 520 * M}


def test_total_risk_stands_in_for_a_members_unknown_measures():
    log = Log(minimum_contribution=0)
    members = {
        "A": {"total_risk": 50},
        "B": {"total_risk": 25, "open_interest": 1, "volume": 1},
        "C": {"total_risk": 25, "open_interest": 0, "volume": 0},
    }
    load(log, "2024-02", 5, [8200 * M] * 5)
    load(log, "2024-03", 4, [0], members=members)
    allocations = log.go_to("2024-04-01 10:00").resized.allocations
    assert allocations == {"A": 5 * BN, "B": 4125 * M, "C": 875 * M}  # C: 0.35 × 0.25


def test_a_fund_smaller_than_the_minimums_still_adds_up():
    log = Log(fund=(1, 0)).members(A=BN, B=BN)
    load(log, "2024-02", 5, [100.01] * 5)
    assert log.go_to("2024-04-01 10:00").resized.allocations == {"A": 50.01, "B": 50}


def test_calls_are_held_past_the_resizing_until_it_is_collected():
    log = loaded(6 * BN)
    log.pay(log.draw("A", 6900 * M).call)
    log.go_to("2024-04-02 10:00")
    assert log.draw("A", 6900 * M).calls == []
    assert log.send("resizing_collected").reasons == ["call_released"]
    log.wait(minutes=1)
    assert log.draw("A", 6900 * M).calls == [("A", 500 * M)]


def test_a_resent_collection_releases_nothing_more():
    log = loaded(6 * BN)
    log.go_to("2024-04-02 10:00")
    log.send("resizing_collected")
    collection = log.last
    log.wait(minutes=1)
    log.draw("A", 6400 * M)
    assert log.apply(collection) == []
    log.refuses("not been resized since", "resizing_collected")


def test_a_late_collection_leaves_later_calls_as_they_are():
    log = Log().members("G", A=800 * M, B=800 * M)
    log.wait(hours=1)
    log.draw("G", 6800 * M, {"A": 75, "B": 25})
    log.wait(minutes=30)
    assert log.send("resizing_collected", ts=at("2024-03-05 10:30")).calls == []
    assert log.status.called == {"A": 500 * M, "B": 200 * M}


def test_a_resent_fund_event_undoes_neither_an_increase_nor_a_resizing():
    log = Log()
    first = log.last
    load(log.members(A=BN), "2024-02", 5, [5 * BN] * 5)
    log.send("committee_increase", decision_id="d", amount=BN)
    log.wait(minutes=1)
    assert (
        log.apply(first) == log.send("fund", base_amount=6 * BN, prudential_margin=1800 * M) == []
    )
    assert log.status.fund_size == 8800 * M
    log.go_to("2024-04-01 10:00")
    log.apply(first)
    assert log.status.fund_size == 6800 * M


def test_the_committee_is_told_when_a_fund_event_lowers_the_fund():
    log = Log()
    assert log.send("fund", base_amount=BN, prudential_margin=BN).reasons == ["fund_lowered"]
    log.refuses("both zero", "fund", base_amount=0, prudential_margin=0)


def test_settings_that_contradict_each_other_are_refused():
    with pytest.raises(Unusable, match="add to 1"):
        FundSettings(volume_weight=0.2)
    with pytest.raises(Unusable, match="call_threshold"):
        FundSettings(call_threshold=0.95)
