"""What a margin method has to do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ...schemas.config import Config
from ..engine.observer import PortfolioObserver
from ..engine.portfolio import Portfolio
from ..engine.tails import Simulated


class Charge(NamedTuple):
    """In dollars. The risk charge is the base, the larger add-on and both liquidation costs."""

    base: float  # reported as `expected_shortfall`, whatever the method
    dependence_addon: float = 0.0
    concentration_addon: float = 0.0
    vega_cost: float = 0.0
    delta_cost: float = 0.0
    warnings: Sequence[str] = ()
    span: dict[str, float] | None = None


class MarginMethod(PortfolioObserver, ABC):
    """Each account is given an object of its own, which may keep running sums for it.

    CONTRIBUTING.md has an example.
    """

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def charge(self, portfolio: "Portfolio[MarginMethod]", simulated: Simulated) -> Charge:
        """Called once after each revaluation of the portfolio."""
