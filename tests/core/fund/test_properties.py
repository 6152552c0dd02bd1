"""What holds for any log: seeded months of draws, deficits, payments, closes and decisions."""

import random
from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal
from functools import cache

import msgspec
import pytest

from marginwatch.core.calendar import NEW_YORK, is_business_day
from marginwatch.core.fund.clearing_fund import ClearingFund
from marginwatch.core.fund.state import FundState
from marginwatch.schemas.calls import FundIncrease, FundResized, MarginCall, Notice
from marginwatch.schemas.codec import encode
from marginwatch.schemas.config.fund import FundSettings
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.operations import ClockTick
from marginwatch.schemas.risk import ProjectedDraw
from tests.core.fund.fund_log import BN, Log, M

GROUPS = {"G": "ABC", "H": "DE", "F": "F"}
seeds = pytest.mark.parametrize("seed", range(12))


class Simulation(Log):
    def __init__(self, seed):
        self.events, self.sizes, self.paid = [], [], Counter()
        super().__init__("2024-01-22 08:00")
        self.rng = rng = random.Random(seed)
        self.capital = {name: self.money(20 * M, 900 * M) for name in "ABCDEF"}
        for group, members in GROUPS.items():
            self.members(group, **{name: self.capital[name] for name in members})
        collected = 1
        for _ in range(75):
            self.now = (self.now + timedelta(days=1)).replace(hour=9, minute=40)
            if not is_business_day(self.now.date()):
                continue
            if self.now.month != collected and rng.random() < 0.4:
                collected = self.now.month
                self.send("resizing_collected")
            self.trade_a_day()

    def apply(self, event):
        results = super().apply(event)
        self.events.append(event)
        self.sizes.append((event.ts.astimezone(NEW_YORK).month, self.fund.state.size.total))
        return results

    def money(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def trade_a_day(self):
        rng = self.rng
        for _ in range(rng.randrange(14)):
            self.now += timedelta(seconds=rng.choice([1, 30, 400, 1500]))
            group, luck = rng.choice(list(GROUPS)), rng.random()
            if luck < 0.6:
                base = self.fund.state.size.base / 100
                amount = self.money(base * 0.9, base * rng.choice([1, 1.01, 1.05, 1.1, 1.1, 1.45]))
                risk = {name: self.money(0, BN) for name in GROUPS[group]}
                self.draw(group, amount, risk, incomplete=rng.random() < 0.1)
            elif luck < 0.7:
                self.deficit(self.money(0, 30 * M), as_of=f"{self.now.date()} 08:00")
            elif luck < 0.71:
                self.send("committee_increase", decision_id=str(self.now), amount=self.money(1, BN))
            else:
                self.pay_some()
        self.now = self.now.replace(hour=16)
        closes = [self.close]
        for group in rng.sample(list(GROUPS), rng.randrange(4)):
            shortfalls = {index: self.money(0, 4 * BN) for index in rng.sample(range(12), 6)}
            draw = self.money(5 * BN, 7 * BN)
            member = GROUPS[group][0]
            closes.append(lambda a=(member, draw, shortfalls): self.group_close(*a, groups="ADF"))
        rng.shuffle(closes)
        for close in closes:
            close()

    def pay_some(self):
        for call in self.results.of(MarginCall)[-3:]:
            unpaid = exact(call.amount) - self.paid[call.call_id]
            if unpaid > 1 and self.now - call.ts < timedelta(days=9):
                amount = self.rng.choice([unpaid, unpaid // 3 + 1])
                self.paid[call.call_id] += amount
                self.pay(call, float(amount))


simulate = cache(Simulation)


def exact(dollars):
    return Decimal(str(dollars))


def as_bytes(results):
    return [encode(each) for each in results]


def draw_calls(results):
    return [call for call in results.of(MarginCall) if call.reason == "projected_draw"]


@seeds
def test_no_member_passes_its_cap(seed):
    run = simulate(seed)
    held, reached = defaultdict(dict), False
    for result in run.results:
        if isinstance(result, MarginCall) and result.reason == "projected_draw":
            held[result.member][result.call_id] = exact(result.amount)
            room = min(500 * M, exact(run.capital[result.member])) - sum(
                held[result.member].values()
            )
            assert room >= 0
            reached |= room == 0
        elif isinstance(result, Notice) and result.reason == "call_released":
            del held[result.member][result.about]
    assert reached


@seeds
def test_a_groups_calls_never_pass_its_highest_exceedance(seed):
    fund, base = ClearingFund(FundSettings()), 6 * BN
    latest, highest, held = {}, Counter(), defaultdict(dict)
    for event in simulate(seed).events:
        results = fund.apply(event)
        earlier = dict(latest)
        if isinstance(event, ProjectedDraw):
            latest[event.group] = exact(event.amount)
        for result in [*results, None]:
            if isinstance(result, FundResized):
                base = exact(result.base_amount)
            for group, amount in [*earlier.items(), *latest.items()]:
                highest[group] = max(highest[group], amount - base)
            if isinstance(result, MarginCall) and result.reason == "projected_draw":
                held[result.group][result.call_id] = exact(result.amount)
                assert sum(held[result.group].values()) <= highest[result.group]
            elif isinstance(result, Notice) and result.reason == "call_released":
                del held[result.group][result.about]
                highest[result.group] = 0
    assert len(held) == len(GROUPS)


@seeds
def test_allocations_add_up_exactly(seed):
    results = simulate(seed).results
    totals = [(each.amount, each) for each in results.of(FundIncrease)]
    assert totals
    assert len(results.of(FundResized)) == 3
    for total, each in totals + [(each.fund_size, each) for each in results.of(FundResized)]:
        parts = [exact(part) for part in each.allocations.values()]
        assert sum(parts) == exact(total)
        assert all(part > 0 and part * 100 % 1 == 0 for part in parts)


@seeds
def test_the_fund_never_shrinks_within_a_month(seed):
    by_month = defaultdict(list)
    for month, size in simulate(seed).sizes:
        by_month[month].append(size)
    assert all(sizes == sorted(sizes) for sizes in by_month.values())
    assert any(sizes[-1] > sizes[0] for sizes in by_month.values())


@seeds
def test_every_call_follows_from_its_figures(seed):
    results = simulate(seed).results
    assert len({each.call_id for each in results}) == len(results)
    for call in draw_calls(results):
        shown = {
            k: exact(v) for k, v in msgspec.to_builtins(call.figures).items() if type(v) is float
        }
        risk = call.figures.total_risk
        new = max(0, shown["exceedance"] - shown["already_shared"])
        assert shown["draw"] >= shown["fund_size"] * 3 / 4
        assert shown["exceedance"] == shown["draw"] - shown["base_amount"]
        assert float(shown["share"]) == pytest.approx(
            float(new) * risk[call.member] / sum(risk.values()), abs=0.01
        )
        assert shown["owed"] <= shown["share"] + shown["carried"]
        assert exact(call.amount) == min(shown["owed"], shown["cap"] - shown["held"])


@seeds
def test_calls_do_not_depend_on_batching(seed):
    """Batches end at random, each with a clock tick and sometimes a restart from the state."""
    run, rng = simulate(seed), random.Random(seed)
    fund, results, before = ClearingFund(FundSettings()), [], run.events[0].ts
    for event in run.events:
        if rng.random() < 0.3:
            results += fund.apply(ClockTick(ts=before + (event.ts - before) * rng.random()))
        if rng.random() < 0.05:
            stored = msgspec.json.encode(fund.state)
            fund = ClearingFund(FundSettings(), msgspec.json.decode(stored, type=FundState))
        results += fund.apply(event)
        before = event.ts
    assert as_bytes(results) == as_bytes(run.results)


@seeds
def test_repeats_do_no_harm(seed):
    run, rng = simulate(seed), random.Random(seed)
    fund, results, refused = ClearingFund(FundSettings()), [], set()
    for index, event in enumerate(run.events):
        results += fund.apply(event)
        for reach in (1, 8, index + 1):
            repeat = run.events[max(0, index - rng.randrange(reach))]
            try:
                results += fund.apply(repeat)
            except Unusable:  # its call is old enough to be forgotten
                refused.add(repeat.ts > event.ts - timedelta(days=60))
    assert True not in refused
    assert as_bytes(results) == as_bytes(run.results)
