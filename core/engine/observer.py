"""How code outside the engine keeps figures of its own up to date with a portfolio."""

from typing import TYPE_CHECKING

from ..arrays import Floats, Indices
from .pricer import UnderlyingPricer

if TYPE_CHECKING:
    from .exposure import Exposure


class PortfolioObserver:
    """Every hook is optional. They spare a figure being worked out afresh after each trade."""

    simulates_collateral = True  # false gives every pledged security a haircut instead
    extra_totals = 0  # how many totals of its own follow the engine's, from `totals.WIDTH`

    def sum_options(
        self, extra: Floats, pricer: UnderlyingPricer, rows: Indices, sizes: Floats
    ) -> None:
        """Adds some option positions to its totals. After a trade, only those traded are given."""

    def sum_outright(self, extra: Floats, pricer: UnderlyingPricer, quantity: float) -> None:
        """Adds a position in the underlying itself."""

    def add(self, exposure: "Exposure", sign: float) -> None:
        """An exposure enters the portfolio's sums (+1), or leaves them before it changes (-1)."""

    def clear(self) -> None:
        """The portfolio's sums start again from nothing, and every exposure will be added."""
