"""A fund log to write tests in. Times are New York's; the fund is the filing's $6bn + $1.8bn."""

from datetime import datetime, timedelta

import msgspec
import pytest

from marginwatch.core.calendar import NEW_YORK
from marginwatch.core.fund.clearing_fund import ClearingFund
from marginwatch.core.fund.status import status_of
from marginwatch.schemas.calls import FundIncrease, FundResized, MarginCall, Notice
from marginwatch.schemas.codec import validate
from marginwatch.schemas.config.fund import FundSettings
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.risk import Deficit, GroupClose, MemberActivity

M, BN = 10**6, 10**9


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=NEW_YORK)


class Results(list):
    def of(self, kind):
        return [each for each in self if isinstance(each, kind)]

    @property
    def calls(self):
        return [(call.member, call.amount) for call in self.of(MarginCall)]

    @property
    def call(self):
        (call,) = self.of(MarginCall)
        return call

    @property
    def increases(self):
        return [increase.amount for increase in self.of(FundIncrease)]

    @property
    def resized(self):
        (resized,) = self.of(FundResized)
        return resized

    @property
    def reasons(self):
        return [notice.reason for notice in self.of(Notice)]

    @property
    def record(self):
        (record,) = [notice.record for notice in self.of(Notice) if notice.record]
        return record


class Log:
    def __init__(self, start="2024-03-05 10:00", fund=(6 * BN, 1800 * M), **settings):
        self.fund = ClearingFund(FundSettings(**settings))
        self.now = at(start)
        self.results = Results()
        if fund:
            self.send("fund", base_amount=fund[0], prudential_margin=fund[1])

    def apply(self, event):
        self.last = event
        results = Results(self.fund.apply(event))
        self.results += results
        return results

    def send(self, kind, ts=None, **fields):
        return self.apply(validate({"type": kind, "ts": (ts or self.now).isoformat(), **fields}))

    def refuses(self, cause, kind, **fields):
        before = msgspec.json.encode(self.fund.state)
        with pytest.raises(Unusable, match=cause):
            self.send(kind, **fields)
        assert msgspec.json.encode(self.fund.state) == before

    def members(self, group=None, **net_capitals):
        for member, net_capital in net_capitals.items():
            self.send("member", member=member, group=group, net_capital=net_capital)
        return self

    def wait(self, **duration):
        self.now += timedelta(**duration)
        return self.send("clock_tick")

    def go_to(self, text):
        self.now = at(text)
        return self.send("clock_tick")

    def draw(self, group, amount, risk=None, **fields):
        risk = {group: BN} if risk is None else risk
        return self.send("projected_draw", group=group, amount=amount, total_risk=risk, **fields)

    def pay(self, call, amount=None, **fields):
        return self.send("call_paid", call_id=call.call_id, amount=amount or call.amount, **fields)

    def close(self):
        return self.send("day_close", date=str(self.now.date()))

    def deficit(self, deficit, collateral=10 * M, as_of="2024-03-05 08:00", **fields):
        usual = {"ts": self.now, "account": "A-1", "member": "A", "group": "A"}
        usual |= {"risk_charge": 10 * M, "requirement": collateral + deficit}
        figures = {"deficit": deficit, "collateral": collateral, "collateral_ts": at(as_of)}
        return self.apply(Deficit(**usual | figures | fields))

    def group_close(self, group, draw, shortfalls=None, groups="AB", activity=None, **fields):
        usual = {
            "ts": self.now,
            "date": self.now.date(),
            "members": {group: activity or MemberActivity(total_risk=M, open_interest=1, volume=1)},
            "scenario_set": "today",
            "scenario_count": 1000,
            "scenarios": list(shortfalls or {}),
            "shortfalls": list((shortfalls or {}).values()),
        }
        return self.apply(GroupClose(group=group, groups=list(groups), draw=draw, **usual | fields))

    @property
    def status(self):
        return status_of(self.fund.settings, self.fund.state)
