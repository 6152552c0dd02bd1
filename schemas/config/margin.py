"""The `[margin]` and `[draw]` tables."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class MarginSettings(Section, frozen=True, kw_only=True):
    """An account's margin."""

    horizon_days: Annotated[
        int, Meta(ge=1, le=30, description="Business days over which options age in a scenario.")
    ] = 2
    confidence: Annotated[
        float, Meta(ge=0.5, lt=1, description="Confidence of the expected shortfall.")
    ] = 0.99
    stress_confidence: Annotated[
        float, Meta(ge=0.5, lt=1, description="Confidence of the shortfalls inside the add-ons.")
    ] = 0.995
    addon_weight: Annotated[
        float, Meta(ge=0, le=1, description="Share of a stress's excess loss that is charged.")
    ] = 0.25
    concentrated_names: Annotated[
        int, Meta(ge=1, le=20, description="Single names stressed by the concentration add-on.")
    ] = 2
    volatility_moves: Annotated[
        bool, Meta(description="Whether implied volatility moves in the scenarios.")
    ] = True
    move_excluded_volatilities: Annotated[
        bool,
        Meta(description="Move it for binaries and options on energy futures and Treasuries too."),
    ] = False
    pivot_tenor_days: Annotated[
        tuple[float, float, float, float, float],
        Meta(description="Days to expiry at which the 3m, 1y, 3y, 5y and 10y pivots take over."),
    ] = (60, 182, 1095, 1460, 2737)
    pivot_deltas: Annotated[
        tuple[float, float, float, float],
        Meta(description="Call deltas that part the 10, 25, 50, 75 and 90 pivots."),
    ] = (0.175, 0.375, 0.625, 0.825)
    haircut: Annotated[
        float,
        Meta(ge=0, le=1, description="Cut from collateral that is not simulated and states none."),
    ] = 0.1
    retain_credits: Annotated[
        bool,
        Meta(description="Count what a close pays a member as collateral until that is restated."),
    ] = True
    default_yield_move: Annotated[
        float,
        Meta(
            gt=0, le=0.1, description="Deviation of a parallel yield move, if a set has no curve."
        ),
    ] = 0.002
    price_move_floor: Annotated[
        float,
        Meta(gt=0, description="A price that can be negative moves as if it were at least this."),
    ] = 20.0
    refresh_seconds: Annotated[
        float,
        Meta(gt=0, le=86400, description="Event time after which a quiet underlying is revalued."),
    ] = 60.0
    stale_seconds: Annotated[
        float, Meta(gt=0, description="Age at which an underlying's price is flagged as stale.")
    ] = 900.0
    closes_kept: Annotated[
        int,
        Meta(ge=1, le=30, description="Closes for which a trade can still be cancelled or resent."),
    ] = 2
    threads: Annotated[
        int, Meta(ge=0, le=256, description="Threads for large repricings; 0 is one a core, to 8.")
    ] = 0

    def __post_init__(self) -> None:
        for name in ("pivot_tenor_days", "pivot_deltas"):
            if list(getattr(self, name)) != sorted(getattr(self, name)):
                raise ValueError(f"`{name}` must rise")


class DrawSettings(Section, frozen=True, kw_only=True):
    """A group's projected draw."""

    confidence: Annotated[
        float, Meta(ge=0.5, lt=1, description="The draw is the mean shortfall beyond this.")
    ] = 0.999
    assume_margin_met: Annotated[
        bool,
        Meta(description="Take an account with no `collateral` event to hold its requirement."),
    ] = False
