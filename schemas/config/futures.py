"""The `[scenarios.futures]` table."""

from typing import Annotated

from msgspec import Meta

from .section import Section


class FuturesSettings(Section, frozen=True, kw_only=True):
    """The model of each futures root that is given to `calibrate --futures`."""

    level_smoothing: Annotated[
        float,
        Meta(
            description="Takes the place of `damping.smoothing` for the level of the curve.",
            ge=0,
            le=0.99,
        ),
    ] = 0.8
    spread_smoothing: Annotated[
        float,
        Meta(
            description="The same for each tenor's moves against its neighbour, whose volatility "
            "can multiply within days.",
            ge=0,
            le=0.99,
        ),
    ] = 0.0
    least_spread: Annotated[
        float,
        Meta(
            description="Each tenor moves against the next with at least this fraction of the "
            "volatility of the curve's level, so that no calendar spread is free.",
            gt=0,
            le=1,
        ),
    ] = 0.005
    price_floor: Annotated[
        float,
        Meta(
            description="In working out returns, a contract's price counts as at least this "
            "fraction of that day's median price among the root's contracts. One contract at or "
            "below zero is then a large fall, and leaves the curve in returns.",
            gt=0,
            lt=1,
        ),
    ] = 0.25
