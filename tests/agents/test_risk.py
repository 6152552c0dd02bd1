"""The risk agent keeps the event loop free, and serves every group in turn."""

import asyncio
import threading
from collections import Counter

import pytest

from marginwatch.agents.risk import RiskAgent
from marginwatch.core.margin.monitor import Monitor
from marginwatch.schemas.codec import validate
from marginwatch.schemas.config import Config
from marginwatch.schemas.risk import MarginUpdate, ProjectedDraw
from tests.stream.small_house import event, opening, scenario_set, tick, trade


async def agent_of(accounts):
    agent = RiskAgent(Monitor(Config(), scenario_set()))
    for number in range(accounts):
        for one in (*opening(f"a{number}", f"m{number}"), trade(0, 1, f"a{number}")):
            await agent.handle("test", validate(one))
    return agent


async def test_the_loop_runs_while_a_repricing_does(monkeypatch):
    agent, began, may_end = await agent_of(1), threading.Event(), threading.Event()
    report = agent.monitor.report

    def slow_report(groups=None):
        began.set()
        assert may_end.wait(30), "the event loop was stalled"
        return report(groups)

    monkeypatch.setattr(agent.monitor, "report", slow_report)
    reporting = asyncio.create_task(agent.report_all(1))
    while not began.is_set():
        await asyncio.sleep(0.001)
    assert agent.stalest_seconds > 0
    may_end.set()
    assert await reporting
    assert agent.stalest_seconds == 0


async def test_ticks_that_never_stop_starve_no_account():
    agent, served = await agent_of(30), Counter()
    for report_number in range(1, 4):
        slices = 0
        async for results in agent.report(report_number):
            slices += 1
            served.update(one.account for one in results if isinstance(one, MarginUpdate))
            moment = report_number + slices / 100
            await agent.handle("test", validate(tick(moment, "ACME", 100 + moment)))
        assert len(served) == 30 and set(served.values()) == {report_number}


async def test_a_broken_invariant_is_raised_and_not_rejected(monkeypatch):
    agent = await agent_of(1)
    monkeypatch.setattr(agent.monitor, "record", lambda event: {}[event.account])
    with pytest.raises(KeyError):
        await agent.handle("test", validate(trade(1, 2, "a0")))


async def move(agent, member, group):
    moved = event("member", 1, member=member, group=group, net_capital=1)
    await agent.handle("test", validate(moved))


async def draws_of(agent, position):
    results = await agent.report_all(position)
    return [(one.group, one.amount > 0) for one in results if isinstance(one, ProjectedDraw)]


async def test_an_emptied_group_gets_one_zero_draw_and_its_own_again_when_refilled():
    agent = await agent_of(1)
    assert await draws_of(agent, 1) == [("m0", True)]
    await move(agent, "m0", "z")
    assert await draws_of(agent, 2) == [("m0", False), ("z", True)]
    assert await draws_of(agent, 3) == []
    await move(agent, "m0", "m0")
    assert await draws_of(agent, 4) == [("m0", True), ("z", False)]


async def test_a_group_left_with_only_an_account_that_never_traded_has_a_zero_draw():
    agent = await agent_of(1)
    await agent.handle(
        "test", validate(event("account", 0, account="idle", member="m0", kind="firm"))
    )
    assert await draws_of(agent, 1) == [("m0", True)]
    await agent.handle("test", validate(event("account", 1, account="a0", member="z", kind="firm")))
    assert await draws_of(agent, 2) == [("m0", False), ("z", True)]


async def test_a_group_that_empties_before_any_report_still_has_a_zero_draw_for_the_fund():
    agent = await agent_of(1)
    assert agent.groups.newly_emptied(1) == []
    await move(agent, "m0", "z")
    (draw,) = agent.groups.newly_emptied(2)
    assert (draw.group, draw.amount, draw.total_risk, draw.ledger_position) == ("m0", 0, {}, 2)
    assert agent.groups.newly_emptied(3) == []
    assert await draws_of(agent, 3) == [("z", True)]
