"""Events on the `call-events` topic. A `call_id` always names the same content."""

from typing import Literal

from .fields import Message, Timestamp


class MarginCall(Message, frozen=True, kw_only=True, tag="margin_call"):
    call_id: str
    reason: Literal["projected_draw", "margin_deficit"]
    member: str
    group: str
    amount: float
    due: Timestamp


class FundIncrease(Message, frozen=True, kw_only=True, tag="fund_increase"):
    call_id: str
    amount: float
    fund_size: float
    allocations: dict[str, float]
    due: Timestamp


class FundResized(Message, frozen=True, kw_only=True, tag="fund_resized"):
    call_id: str
    base_amount: float
    fund_size: float
    allocations: dict[str, float]


class Notice(Message, frozen=True, kw_only=True, tag="notice"):
    call_id: str
    reason: str
    message: str
    group: str | None = None


CallEvent = MarginCall | FundIncrease | FundResized | Notice
