"""The `[scenarios]` table."""

from typing import Annotated

from msgspec import Meta, field

from .section import Section


class DefaultNameSettings(Section, frozen=True, kw_only=True):
    """How a name with too little history, or none, moves."""

    volatility: Annotated[
        float, Meta(description="Its annual volatility is at least this.", gt=0, le=5)
    ] = 0.8
    market_multiple: Annotated[
        float,
        Meta(description="Its volatility is also at least this many market's.", ge=0, le=10),
    ] = 2.0
    correlation: Annotated[
        float, Meta(description="Its correlation with the market factor.", ge=0, le=1)
    ] = 0.6
    stress_beta: Annotated[
        float, Meta(description="Its beta to the market in stress scenarios.", ge=0, le=5)
    ] = 2.0


class ScenarioSettings(Section, frozen=True, kw_only=True):
    """How calibrate builds a scenario set."""

    default_name: DefaultNameSettings = field(default_factory=DefaultNameSettings)
