"""A market as plain data, for a snapshot. The snapshot that holds it carries the version."""

from datetime import date

from msgspec import Struct

from ...schemas.prices import Price, Rates, Settlement
from ...schemas.reference import ReferenceEvent
from .tape import Tick


class MarketState(Struct, frozen=True, kw_only=True):
    clock: float
    last_close: date | None
    reference: list[ReferenceEvent]
    rates: Rates | None
    ticks: dict[str, list[Tick]]
    quotes: list[tuple[Price, float | None]]  # each with its underlying's price at the time
    yields: dict[str, Tick]
    marks: dict[str, Tick]
    settlements: list[Settlement]
