"""An account's position in one symbol."""

from typing import NamedTuple

from msgspec import Struct

_DUST = 1e-9


class Line(Struct, array_like=True, gc=False):
    """As the ledger keeps it. `long` and `short` are plain sums, so trades add up in any order."""

    long: float = 0.0
    short: float = 0.0
    released: float = 0.0
    cost: float = 0.0  # Σ quantity × price of the trades since the last close
    traded: float = 0.0  # Σ quantity of the same
    mark: float | None = None  # a future's last settlement price

    @property
    def net(self) -> float:
        net = self.long - self.short
        return net if abs(net) > _DUST else 0.0

    @property
    def gross(self) -> tuple[float, float]:
        """Longs and shorts. Closing more than was open leaves the opposite position."""
        return (
            max(self.long, 0.0) + max(-self.short, 0.0),
            max(self.short, 0.0) + max(-self.long, 0.0),
        )


class Outright(NamedTuple):
    """A position in an underlying itself, as it counts for margin."""

    net: float = 0.0  # with stock loans
    cost: float = 0.0  # this and the next two are as in `Line`
    traded: float = 0.0
    mark: float | None = None
    loan_cash: float = 0.0
    pledged: float = 0.0  # the quantity posted as collateral that moves in the scenarios
