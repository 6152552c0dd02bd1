"""The fund agent, on the four months worked out in fund_ledger/README.md."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from marginwatch.agents.fund import FundAgent
from marginwatch.core.calendar import NEW_YORK, is_business_day
from marginwatch.schemas.calls import FundIncrease, FundResized, MarginCall, Notice
from marginwatch.schemas.codec import decode, encode, validate
from marginwatch.schemas.config import Config
from marginwatch.schemas.errors import Unusable

LEDGER = Path(__file__).parent / "fund_ledger"
EVENTS = [decode(line) for line in (LEDGER / "events.jsonl").read_bytes().splitlines()]
STORED_AFTER = datetime(2023, 11, 14, 10, 5, tzinfo=NEW_YORK)

# Issued, member, amount, due.
CALLS = [
    ("11-14 10:00", "ALDER", 150_000_000.01, "11-14 11:00"),
    ("11-14 10:00", "BIRCH", 50_000_000.00, "11-14 11:00"),
    ("11-14 10:20", "ALDER", 349_999_999.99, "11-14 11:20"),
    ("11-14 10:20", "BIRCH", 100_000_000.00, "11-14 11:20"),
    ("11-22 11:00", "CEDAR", 500_000_000.00, "11-22 12:00"),
    ("12-05 10:00", "ALDER", 149_999_999.99, "12-05 11:00"),
    ("12-05 10:00", "BIRCH", 50_000_000.00, "12-05 11:00"),
    ("01-12 10:00", "ALDER", 500_000_000.00, "01-12 11:00"),
    ("01-12 10:00", "BIRCH", 150_000_000.00, "01-12 11:00"),
    ("01-24 12:00", "CEDAR", 75_000_000.00, "01-24 13:00"),
]
# Declared, due, amount, fund; then ALDER's, BIRCH's and CEDAR's parts.
INCREASES = [
    ("11-22 11:00", "11-27 10:00", 2125e6, 9925e6, 1_041_250_000, 488_750_000, 595_000_000),
    ("01-12 10:00", "01-17 10:00", 1000e6, 9200e6, 500_000_000, 166_666_666.67, 333_333_333.33),
    ("02-27 12:00", "02-29 10:00", 250e6, 8950e6, 125_000_000, 41_666_666.67, 83_333_333.33),
]
# Day, base amount, fund.
RESIZINGS = [
    ("12-01 00:00", 6_200_000_000.01, 8_000_000_000.01),
    ("01-02 00:00", 6400e6, 8200e6),
    ("02-01 00:00", 6900e6, 8700e6),
    ("03-01 00:00", 6900e6, 8700e6),
]
CONTRIBUTIONS = [
    {"ALDER": 3_999_925_000.01, "BIRCH": 1_333_408_333.33, "CEDAR": 2_666_666_666.67},
    {"ALDER": 4_099_925_000.00, "BIRCH": 1_366_741_666.67, "CEDAR": 2_733_333_333.33},
    {"ALDER": 4_349_925_000.00, "BIRCH": 1_450_075_000.00, "CEDAR": 2_900_000_000.00},
    {"ALDER": 3_728_528_571.43, "BIRCH": 1_242_942_857.14, "CEDAR": 3_728_528_571.43},
]
NOTICES = {
    "tell_regulators": len(INCREASES),
    "past_draws_loaded": 1,
    "daily_record": 21 + 20 + 21 + 20,
    "cap_reached": 5,
    "draw_within_base": 1,
    "call_part_paid": 3,
    "call_paid": 12,
    "call_overdue": 2,
    "call_released": 10,
}


async def run(events, agent=None):
    agent = agent or FundAgent(Config())
    return [result for event in events for result in await agent.handle(event)]


def when(moment):
    return f"{moment.astimezone(NEW_YORK):%m-%d %H:%M}"


async def test_four_months_match_the_ledger_to_the_cent():
    results = await run(EVENTS)
    calls, increases, resizings, notices = (
        [each for each in results if isinstance(each, kind)]
        for kind in (MarginCall, FundIncrease, FundResized, Notice)
    )
    assert [(when(c.ts), c.member, c.amount, when(c.due)) for c in calls] == CALLS
    assert [
        (when(each.ts), when(each.due), each.amount, each.fund_size, *each.allocations.values())
        for each in increases
    ] == INCREASES
    assert [(when(each.ts), each.base_amount, each.fund_size) for each in resizings] == RESIZINGS
    assert [each.allocations for each in resizings] == CONTRIBUTIONS
    assert Counter(notice.reason for notice in notices) == NOTICES


async def test_the_status_after_novembers_increase():
    agent = FundAgent(Config())
    assert (agent.status().fund_size, agent.next_deadline()) == (None, None)
    noon = datetime(2023, 11, 22, 12, tzinfo=NEW_YORK)
    await run([event for event in EVENTS if event.ts < noon], agent)
    status = agent.status()
    assert (status.fund_size, status.base_amount, status.increases) == (9925e6, 6e9, 2125e6)
    assert (status.call_line, status.increase_line) == (7_443_750_000, 8_932_500_000)
    assert (status.draws, status.cover_2) == ({"CEDAR": 10e9, "NORTH": 3e9}, 13e9)
    assert status.net_draws == {"CEDAR": 9.5e9, "NORTH": 2.35e9}
    assert status.called == {"ALDER": 500e6, "BIRCH": 150e6, "CEDAR": 500e6}
    assert [call.state for call in status.open_calls] == ["paid"] * 5 + ["issued"]


async def test_a_restart_after_every_event_gives_the_same_bytes():
    agent, results = FundAgent(Config()), []
    for event in EVENTS:
        results += await agent.handle(event)
        agent = FundAgent.restore(Config(), agent.snapshot())
    assert list(map(encode, results)) == list(map(encode, await run(EVENTS)))


async def test_the_whole_log_sent_again_changes_nothing():
    agent = FundAgent(Config())
    recent = [event for event in EVENTS if event.ts < datetime(2024, 1, 20, tzinfo=UTC)]
    await run(recent, agent)
    before = agent.snapshot()
    assert await run(recent, agent) == []
    assert agent.snapshot() == before


async def test_a_snapshot_of_version_1_keeps_opening():
    agent = FundAgent.restore(Config(), (LEDGER / "snapshot-1.json").read_bytes())
    assert agent.next_deadline() == STORED_AFTER + timedelta(minutes=15)
    results = await run([event for event in EVENTS if event.ts > STORED_AFTER], agent)
    assert results == [each for each in await run(EVENTS) if each.ts > STORED_AFTER]


@pytest.mark.parametrize(
    "data, cause",
    [
        (b'{"version": 3, "fund": []}', "version 3.*upgrade"),
        (b'{"version": 1, "fund": []}', "damaged"),
        (b'{"version": 1, "fu', "damaged"),
        (b"\xff", "damaged"),
    ],
)
def test_a_newer_or_damaged_snapshot_is_refused(data, cause):
    with pytest.raises(Unusable, match=cause):
        FundAgent.restore(Config(), data)


async def test_the_snapshot_stops_growing():
    """Two years in which a member is called every day and never pays."""
    agent, sizes, calls = FundAgent(Config()), {}, 0
    now = datetime(2022, 1, 3, 20, tzinfo=UTC)

    async def send(kind, **fields):
        return await agent.handle(validate({"type": kind, "ts": now.isoformat(), **fields}))

    await send("member", member="A", net_capital=1e9)
    await send("fund", base_amount=6e9, prudential_margin=1.8e9)
    while now.year < 2024:
        if is_business_day(now.date()):
            if (now.year, now.month) not in sizes:
                await send("resizing_collected")
            amount = agent.status().base_amount + now.day * 1e6
            results = await send("projected_draw", group="A", amount=amount, total_risk={"A": 1})
            calls += sum(isinstance(each, MarginCall) for each in results)
            await send("day_close", date=str(now.date()))
            sizes[now.year, now.month] = len(agent.snapshot())
        now += timedelta(days=1)
    assert calls > 450
    assert sizes[2023, 12] < 1.1 * sizes[2022, 6]
