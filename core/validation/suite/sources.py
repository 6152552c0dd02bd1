"""What the suite needs from a source of prices: each day's strategies, and what they lost."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, Protocol

from ....schemas.fields import Message


class StrategyName(NamedTuple):
    family: str
    name: str


@dataclass(frozen=True)
class Struck:
    """One strategy on one day, held long."""

    quantities: dict[str, float]  # by symbol
    loss: float
    value: float = 0.0  # at the source's prices, when it is struck; a future has none


@dataclass
class StruckDay:
    """The strategies of one close, and the listings and prices that the monitor needs for them."""

    day: date  # as the monitor is told it
    events: list[Message] = field(default_factory=list)
    strategies: dict[StrategyName, Struck] = field(default_factory=dict)


class StrategySource(Protocol):
    name: str
    strategies: list[StrategyName]

    def covers(self, day: date) -> bool:
        """Whether it has prices for that close."""
        ...

    def strike(self, closes: list[date]) -> StruckDay:
        """At the first of `closes`, to be held until the last. It covers both."""
        ...

    def notes(self) -> list[str]:
        """What a reader must know of its prices, and of the strategies struck so far."""
        ...
