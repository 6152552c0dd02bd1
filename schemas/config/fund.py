"""The `[fund]` table."""

from datetime import time
from typing import Annotated

from msgspec import Meta

from ..errors import Unusable
from .section import Section


class FundSettings(Section, frozen=True, kw_only=True):
    """Calls, increases and the size of the clearing fund."""

    call_threshold: Annotated[
        float,
        Meta(description="A draw of at least this part of the fund is called.", gt=0, le=1),
    ] = 0.75
    call_cap: Annotated[
        float,
        Meta(description="The most dollars held from a member for projected draws.", ge=0, le=1e13),
    ] = 500e6
    net_capital_cap: Annotated[
        float,
        Meta(description="The same limit as a part of the member's net capital.", ge=0, le=10),
    ] = 1.0
    call_due_minutes: Annotated[
        float, Meta(description="The time that a member has to pay a call.", gt=0, le=10_080)
    ] = 60.0
    minimum_call: Annotated[
        float,
        Meta(description="A call for a draw is held back below this many dollars.", ge=0, le=1e13),
    ] = 500_000.0
    call_wait_minutes: Annotated[
        float,
        Meta(
            description="The least time between calls on one member for draws, "
            "or on one account for deficits.",
            ge=0,
            le=1440,
        ),
    ] = 20.0
    incomplete_wait_minutes: Annotated[
        float,
        Meta(
            description="How long a draw or deficit with unpriced positions waits for prices "
            "before it is acted on as it stands.",
            ge=0,
            le=1440,
        ),
    ] = 5.0
    deficit_threshold: Annotated[
        float,
        Meta(description="A deficit above this part of the risk charge is called.", ge=0, le=10),
    ] = 0.5
    minimum_deficit_call: Annotated[
        float,
        Meta(description="A deficit is not called below this many dollars.", ge=0, le=1e13),
    ] = 500_000.0
    increase_threshold: Annotated[
        float,
        Meta(
            description="A draw, net of calls, above this part of the fund increases the fund.",
            gt=0,
            le=1,
        ),
    ] = 0.9
    minimum_increase: Annotated[
        float, Meta(description="The smallest increase of the fund, in dollars.", ge=1, le=1e13)
    ] = 1e9
    increase_multiple: Annotated[
        float,
        Meta(description="An increase is this many times the net draw less the fund.", ge=1, le=10),
    ] = 1.25
    increase_due_days: Annotated[
        int, Meta(description="An increase is due this many business days later.", ge=1, le=20)
    ] = 2
    increase_due_time: Annotated[
        time, Meta(description="The time in Chicago at which an increase is due.", tz=False)
    ] = time(9)
    lookback_months: Annotated[
        int, Meta(description="The calendar months of daily draws that size the fund.", ge=1, le=24)
    ] = 3
    rolling_days: Annotated[
        int,
        Meta(description="The base amount is the peak average of this many days.", ge=1, le=20),
    ] = 5
    minor_systemic_confidence: Annotated[
        float,
        Meta(description="The quantile of two random groups' joint shortfall.", ge=0.9, lt=1),
    ] = 0.999
    close_wait_minutes: Annotated[
        float,
        Meta(description="How long the daily record waits for every group's close.", gt=0, le=360),
    ] = 10.0
    minimum_contribution: Annotated[
        float, Meta(description="The fixed part of a member's share, in dollars.", ge=0, le=1e13)
    ] = 150_000.0
    total_risk_weight: Annotated[
        float, Meta(description="The weight of total risk in a member's share.", gt=0, le=1)
    ] = 0.35
    open_interest_weight: Annotated[
        float, Meta(description="The weight of open interest in a member's share.", ge=0, le=1)
    ] = 0.5
    volume_weight: Annotated[
        float, Meta(description="The weight of volume in a member's share.", ge=0, le=1)
    ] = 0.15
    call_retention_days: Annotated[
        int,
        Meta(
            description="How long a call that no longer bears on any figure is remembered, "
            "so that payments and repeats are recognised.",
            ge=35,
            le=3660,
        ),
    ] = 70
    max_time_jump_days: Annotated[
        int,
        Meta(
            description="An event this far ahead of the fund's clock is refused as misdated. "
            "A `clock_tick` may jump further.",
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
