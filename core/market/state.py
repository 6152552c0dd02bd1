"""A market as plain data, for a snapshot. The snapshot that holds it carries the version."""

from datetime import date

from ...schemas.prices import Settlement
from ...schemas.reference import ReferenceEvent
from .prices import PricesState
from .tape import Tick


class MarketState(PricesState, frozen=True, kw_only=True):
    clock: float
    last_close: date | None
    reference: list[ReferenceEvent]
    marks: dict[str, Tick]
    settlements: list[Settlement]
