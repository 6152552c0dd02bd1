"""The latest of everything that the monitor has said, for the demo's screen."""

from collections import Counter
from datetime import datetime

from ..schemas.calls import FundIncrease, MarginCall, Notice
from ..schemas.fields import Message
from ..schemas.risk import MarginUpdate, ProjectedDraw
from ..stream.service import type_of
from .day import BASE_AMOUNT, PRUDENTIAL_MARGIN


class DemoState:
    def __init__(self) -> None:
        self.url: str | None = None  # of the live page
        self.time: datetime | None = None
        self.prices: dict[str, tuple[float, float]] = {}  # now, and at Friday's close
        self.fund_size = BASE_AMOUNT + PRUDENTIAL_MARGIN
        self.margins: dict[str, MarginUpdate] = {}
        self.draws: dict[str, ProjectedDraw] = {}
        self.peak: ProjectedDraw | None = None
        self.calls: dict[str, MarginCall | FundIncrease | Notice] = {}
        self.paid: set[str] = set()
        self.counts: Counter[str] = Counter()  # events in and out, by type

    def count(self, event: Message) -> None:
        self.counts[type_of(event)] += 1

    def observe(self, result: Message) -> None:
        self.count(result)
        match result:
            case MarginUpdate():
                self.margins[result.account] = result
            case ProjectedDraw():
                self.draws[result.group] = result
                if self.peak is None or result.amount > self.peak.amount:
                    self.peak = result
            case Notice(reason="call_paid", about=str(call_id)):
                self.paid.add(call_id)
            case MarginCall() | Notice(reason="draw_within_base" | "cap_reached" | "call_overdue"):
                self.calls[result.call_id] = result
            case FundIncrease():
                self.calls[result.call_id] = result
                self.fund_size = max(self.fund_size, result.fund_size)
