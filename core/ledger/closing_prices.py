"""The prices at which one close settles a book."""

from datetime import date

from ...schemas.fields import Session
from ...schemas.operations import DayClose
from ...schemas.prices import Settlement
from ..market.reference import Reference
from ..market.settlements import actions_after, in_later_shares


class ClosingPrices:
    """The official ones, whenever they came, and else those that were written into the close."""

    def __init__(self, close: DayClose, reference: Reference) -> None:
        self._written = {(one.symbol, one.date, one.session): one for one in close.settlements}
        self._official, self._contracts = reference.official, reference.at(close.ts)
        self._steps = reference.steps[: reference.steps_until(close.ts)]

    def price(self, underlying: str, day: date, session: Session) -> float | None:
        """In the shares of the close's moment."""

        def settlement(symbol: str) -> Settlement | None:
            official = self._official.find(symbol, day, session)
            return official or self._written.get((symbol, day, session))

        def price_then(symbol: str) -> float | None:
            return found.price if (found := settlement(symbol)) else None

        total = 0.0
        for symbol, shares in self._contracts.parts(underlying).items():
            actions = actions_after(self._steps, day, session, settlement(symbol))
            if (price := in_later_shares(symbol, price_then, actions)) is None:
                return None
            total += shares * price
        return total

    def previous(self, future: str, day: date, session: Session) -> float | None:
        """Where its variation starts, for a position with no mark of its own."""
        found = self._official.find(future, day, session), self._written.get((future, day, session))
        return next((one.previous for one in found if one and one.previous is not None), None)
