"""The `[fund]` table."""

from datetime import time
from typing import Annotated

from msgspec import Meta

from ..errors import Unusable
from .section import Section


class FundSettings(Section, frozen=True, kw_only=True):
    """When members are called for more money, when the clearing fund is increased, and how it is
    resized each month.
    """

    call_threshold: Annotated[
        float,
        Meta(
            description="A member group is called when its projected draw reaches this fraction "
            "of the fund, which is the call line.",
            gt=0,
            le=1,
        ),
    ] = 0.75
    call_cap: Annotated[
        float,
        Meta(
            description="The most, in dollars, that calls for projected draws may hold from one "
            "member.",
            ge=0,
            le=1e13,
        ),
    ] = 500e6
    net_capital_cap: Annotated[
        float,
        Meta(
            description="Those calls may also hold no more than this fraction of the member's net "
            "capital. The lower of the two limits applies.",
            ge=0,
            le=10,
        ),
    ] = 1.0
    call_due_minutes: Annotated[
        float,
        Meta(description="The number of minutes that a member has to pay a call.", gt=0, le=10_080),
    ] = 60.0
    minimum_call: Annotated[
        float,
        Meta(
            description="A call for a projected draw is not issued for fewer dollars than this, "
            "unless the fund would otherwise be increased.",
            ge=0,
            le=1e13,
        ),
    ] = 500_000.0
    call_wait_minutes: Annotated[
        float,
        Meta(
            description="The least time, in minutes, between two calls on one member for "
            "projected draws, or on one account for margin deficits.",
            ge=0,
            le=1440,
        ),
    ] = 20.0
    incomplete_wait_minutes: Annotated[
        float,
        Meta(
            description="A draw or a deficit that leaves out unpriced positions waits this many "
            "minutes for their prices. It is then acted on as it stands.",
            ge=0,
            le=1440,
        ),
    ] = 5.0
    deficit_threshold: Annotated[
        float,
        Meta(
            description="An account is called for its margin deficit when the deficit is above "
            "this fraction of its risk charge.",
            ge=0,
            le=10,
        ),
    ] = 0.5
    minimum_deficit_call: Annotated[
        float,
        Meta(
            description="A margin deficit of fewer dollars than this is not called.", ge=0, le=1e13
        ),
    ] = 500_000.0
    increase_threshold: Annotated[
        float,
        Meta(
            description="The fund is increased when a group's projected draw, less the calls made "
            "for it, is above this fraction of the fund.",
            gt=0,
            le=1,
        ),
    ] = 0.9
    minimum_increase: Annotated[
        float, Meta(description="The smallest increase of the fund, in dollars.", ge=1, le=1e13)
    ] = 1e9
    increase_multiple: Annotated[
        float,
        Meta(
            description="An increase is this multiple of the amount by which the draw, less "
            "calls, exceeds the fund.",
            ge=1,
            le=10,
        ),
    ] = 1.25
    increase_due_days: Annotated[
        int,
        Meta(
            description="Members must pay an increase this many business days after it is "
            "declared.",
            ge=1,
            le=20,
        ),
    ] = 2
    increase_due_time: Annotated[
        time,
        Meta(description="The time of day, in Chicago, at which an increase is due.", tz=False),
    ] = time(9)
    lookback_months: Annotated[
        int,
        Meta(
            description="The monthly resizing of the fund looks back over this many calendar "
            "months of daily records.",
            ge=1,
            le=24,
        ),
    ] = 3
    rolling_days: Annotated[
        int,
        Meta(
            description="The fund's base amount is the highest average of peak exposure over this "
            "many consecutive days of that period.",
            ge=1,
            le=20,
        ),
    ] = 5
    minor_systemic_confidence: Annotated[
        float,
        Meta(
            description="The minor systemic draw is this quantile of the joint shortfall of two "
            "member groups, over every pair of groups and every scenario.",
            ge=0.9,
            lt=1,
        ),
    ] = 0.999
    close_wait_minutes: Annotated[
        float,
        Meta(
            description="The daily record waits this many minutes for every group's "
            "closing figures. A group that is still missing is taken at its last draw.",
            gt=0,
            le=360,
        ),
    ] = 10.0
    minimum_contribution: Annotated[
        float,
        Meta(
            description="The fixed contribution that each member makes to the fund, in dollars. "
            "The rest of the fund is shared out by the three weights below, which must add up to "
            "1.",
            ge=0,
            le=1e13,
        ),
    ] = 150_000.0
    total_risk_weight: Annotated[
        float,
        Meta(
            description="The fraction that is shared out in proportion to members' total risk.",
            gt=0,
            le=1,
        ),
    ] = 0.35
    open_interest_weight: Annotated[
        float,
        Meta(
            description="The fraction that is shared out in proportion to members' open interest.",
            ge=0,
            le=1,
        ),
    ] = 0.5
    volume_weight: Annotated[
        float,
        Meta(
            description="The fraction that is shared out in proportion to members' trading volume.",
            ge=0,
            le=1,
        ),
    ] = 0.15
    call_retention_days: Annotated[
        int,
        Meta(
            description="A call that no longer affects any figure is remembered for this many "
            "days, so that a late payment or a repeated message is still recognised.",
            ge=35,
            le=3660,
        ),
    ] = 70
    max_time_jump_days: Annotated[
        int,
        Meta(
            description="The fund rejects an event as misdated if it is this many days later than "
            "the fund's clock. A `clock_tick` may move the clock further.",
            ge=5,
            le=36_600,
        ),
    ] = 180

    def __post_init__(self) -> None:
        if self.call_threshold > self.increase_threshold:
            raise Unusable("fund: `call_threshold` cannot be above `increase_threshold`")
        if abs(self.total_risk_weight + self.open_interest_weight + self.volume_weight - 1) > 1e-9:
            raise Unusable(
                "fund: the weights of total risk, open interest and volume must add to 1"
            )
