"""A market as plain data, for a snapshot. The snapshot that holds it carries the version."""

from datetime import date

from ...schemas.prices import Settlement
from ...schemas.reference import ReferenceEvent
from .announcements import Ruling
from .prices import PricesState
from .restating import Restatement, SentQuote
from .tape import Tick


class MarketState(PricesState, frozen=True, kw_only=True):
    clock: float
    last_close: date | None
    reference: list[ReferenceEvent]
    marks: dict[str, Tick]
    settlements: list[Settlement]
    # Version 1 had none of these. Its ticks were restated for the splits that were in effect.
    restatements: dict[str, list[Restatement]] | None = None
    sent_quotes: list[SentQuote] = []
    rulings: list[Ruling] = []
