"""The daily record, the minor systemic draw and Cover 2."""

from itertools import combinations, permutations

import numpy as np
import pytest

from marginwatch.core.fund.state import Close
from marginwatch.core.fund.systemic import minor_systemic_draw
from marginwatch.schemas.errors import Unusable
from tests.core.fund.fund_log import BN, Log, M, at

CLOSE = "2024-03-05 16:00"
# Of 1,000 scenarios, 99.9% leaves out the worst one. Jointly: 90, 80 and 10.
A, B = {1: 50 * M, 2: 40 * M}, {1: 30 * M, 2: 50 * M, 3: 10 * M}


@pytest.mark.parametrize("seed", range(8))
def test_the_minor_systemic_draw_is_numpys_quantile_over_every_pair(seed):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(3, 2048)
    losses = common + rng.standard_t(3, (2 + seed, 2048)) - 2
    dense = (np.maximum(losses, 0) * 1e10).astype(np.int64)
    closes = [
        Close(at(CLOSE), 0, {}, "s", 2048, row.nonzero()[0].tolist(), row[row > 0].tolist())
        for row in dense
    ]
    joint = np.concatenate([first + second for first, second in combinations(dense, 2)])
    assert (
        minor_systemic_draw(closes, 0.999) == np.quantile(joint, 0.999, method="inverted_cdf") > 0
    )


@pytest.mark.parametrize("order", list(permutations("ABD")), ids="".join)
def test_groups_and_the_day_may_close_in_any_order_and_twice(order):
    log = Log(CLOSE)
    log.draw("A", 1, ledger_position=1)
    send = {
        "A": lambda: log.group_close("A", 60 * M, A),
        "B": lambda: log.group_close("B", 55 * M, B),
        "D": log.close,
    }
    for name in order * 2:
        send[name]()
    record = log.results.record
    assert (record.largest_draw, record.cover_2) == (60 * M, 115 * M)
    assert record.minor_systemic == record.peak_exposure == 80 * M
    assert log.status.minor_systemic == 80 * M


def test_the_minor_systemic_draw_calls_no_one():
    log = Log(CLOSE).members(A=BN, B=BN)
    for group in "AB":
        log.group_close(group, 5 * BN, {1: 5 * BN, 2: 5 * BN})
    assert log.close().record.peak_exposure == 10 * BN
    assert (log.results.calls, log.results.increases) == ([], [])


def test_groups_under_different_scenario_sets_are_paired_worst_with_worst():
    log = Log(CLOSE)
    log.group_close("A", M, A)
    log.group_close("B", M, {7: 50 * M, 8: 30 * M}, scenario_set="yesterday")
    record = log.close().record
    assert (record.minor_systemic, record.scenario_sets) == (70 * M, ["today", "yesterday"])


def test_scenario_sets_of_different_sizes_keep_their_probabilities():
    log = Log(CLOSE)
    log.group_close("A", M, A)
    log.group_close("B", M, {7: 50 * M}, scenario_set="small", scenario_count=500)
    assert log.close().record.minor_systemic == 90 * M  # B's one in 500 is two in 1,000


def test_a_missing_group_is_taken_at_its_last_draw_and_may_still_revise_the_day():
    log = Log(CLOSE)
    log.draw("B", 70 * M, ledger_position=1)
    log.group_close("A", 60 * M, A)
    assert log.close() == []
    record = log.wait(minutes=10).record
    assert (record.largest_draw, record.minor_systemic) == (70 * M, 40 * M)
    assert (record.missing_groups, record.revision) == (["B"], 0)
    record = log.group_close("B", 55 * M, B).record
    assert (record.peak_exposure, record.missing_groups, record.revision) == (80 * M, [], 1)


def test_users_own_draws_are_recorded_at_once():
    log = Log(CLOSE)
    for group, amount in {"A": BN, "B": 3 * BN, "C": 2 * BN}.items():
        log.draw(group, amount)
    record = log.close().record
    assert (record.peak_exposure, record.cover_2, record.minor_systemic) == (3 * BN, 5 * BN, None)
    assert record.largest_groups == ["B", "C"]


def test_only_a_draw_from_before_the_close_revises_it():
    log = Log(CLOSE)
    log.draw("A", BN, ts=at("2024-03-05 15:00"))
    log.close()
    assert log.draw("A", 3 * BN, ts=at("2024-03-05 16:01")) == []
    assert log.draw("A", 2 * BN, ts=at("2024-03-05 15:59")).record.largest_draw == 2 * BN


def test_a_backlog_of_late_draws_gives_two_revisions():
    log = Log(CLOSE)
    log.draw("A", BN, ts=at("2024-03-05 15:00"))
    log.close()
    for minute in range(1, 60):
        log.draw("A", BN + minute, ts=at(f"2024-03-05 15:{minute:02}"))
    log.wait(minutes=10)
    assert [notice.record.largest_draw for notice in log.results] == [BN, BN + 1, BN + 59]


def test_a_late_close_records_its_own_days_draw():
    log = Log(CLOSE)
    log.draw("A", BN)
    log.wait(days=1)
    log.draw("A", 2 * BN)
    assert log.send("day_close", date="2024-03-05").record.largest_draw == BN


def test_a_day_with_no_draw_is_not_recorded_as_zero():
    log = Log(CLOSE)
    log.close()
    assert log.wait(minutes=10).reasons == ["day_not_recorded"]
    assert log.status.last_record is None


def test_closes_that_cannot_be_used():
    log = Log("2024-04-01 16:00")
    log.refuses("not a business day", "day_close", date="2024-03-29")
    log.refuses("cannot have closed", "day_close", date="2024-04-10")
    log.refuses("twice", "past_draws", days=[{"date": "2024-03-28", "draw": BN}] * 2)
    with pytest.raises(Unusable, match="outside a set of 1000"):
        log.group_close("A", M, {1000: M})
    with pytest.raises(Unusable, match="one shortfall for each"):
        log.group_close("A", M, scenarios=[1])
