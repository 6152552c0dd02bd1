"""Questions put to a running monitor, and their answers: explanations and what-ifs."""

from typing import Annotated, Literal

from msgspec import Meta

from .fields import Name, Part, Quantity, Symbol, UnitPrice, spell_canonically
from .risk import Greeks, MarginUpdate, ProjectedDraw


class Contribution(Part, frozen=True, kw_only=True):
    """One underlying's part in an account."""

    underlying: str
    price: float | None
    series: int
    value: float
    expected_shortfall: float  # its mean loss in the account's tail; these add up to the account's
    alone: float  # its own expected shortfall
    greeks: Greeks


class ScenarioLoss(Part, frozen=True, kw_only=True):
    scenario: str  # a stress scenario's name, or a simulated one's row in the set, from 1
    loss: float
    moves: dict[str, float]  # of the underlyings that lose most there, as a share of the price


class Explanation(Part, frozen=True, kw_only=True):
    margin: MarginUpdate
    vega_cost: float  # with `delta_cost`, the liquidation cost
    delta_cost: float
    underlyings: list[Contribution]  # the largest first
    worst: list[ScenarioLoss]
    stresses: list[ScenarioLoss]
    pnl_edges: list[float]  # a histogram of the simulated P&L
    pnl_counts: list[int]


class ProposedTrade(Part, frozen=True, kw_only=True):
    symbol: Symbol
    quantity: Quantity
    price: UnitPrice | None = None  # by default its value now
    position_effect: Literal["open", "close"] | None = None

    def __post_init__(self) -> None:
        spell_canonically(self, "symbol")


class MarketMove(Part, frozen=True, kw_only=True):
    """Moves an underlying and all that follows it: SPX takes SPY and its futures along."""

    symbol: Symbol
    price: Annotated[float, Meta(ge=-0.99, le=10)] = 0.0  # -0.05 is 5% down
    volatility: Annotated[float, Meta(ge=-0.99, le=10)] = 0.0  # 0.5 takes 20% to 30%

    def __post_init__(self) -> None:
        spell_canonically(self, "symbol")


class WhatIf(Part, frozen=True, kw_only=True):
    account: Name
    trades: Annotated[list[ProposedTrade], Meta(max_length=10_000)] = []
    moves: Annotated[list[MarketMove], Meta(max_length=1000)] = []


class WhatIfResult(Part, frozen=True, kw_only=True):
    before: MarginUpdate
    after: MarginUpdate
    draw_before: ProjectedDraw
    draw_after: ProjectedDraw
