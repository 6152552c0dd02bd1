"""Events on the `operations` topic: the clearing house's own acts."""

import datetime as dt

from .fields import Amount, Message, Name
from .prices import Settlement


class Fund(Message, frozen=True, kw_only=True, tag="fund"):
    """The clearing fund's size. Until one arrives there are no fund calls."""

    base_amount: Amount
    prudential_margin: Amount


class CallPaid(Message, frozen=True, kw_only=True, tag="call_paid"):
    """A payment towards a call."""

    call_id: Name
    amount: Amount


class DayClose(Message, frozen=True, kw_only=True, tag="day_close"):
    """Ends a business day: premium and variation settle, and expired series are delivered."""

    date: dt.date
    settlements: list[Settlement] = []  # prices to settle at; the market's fill the gaps


class ResizingCollected(Message, frozen=True, kw_only=True, tag="resizing_collected"):
    """The monthly resizing has been paid, which releases the calls held until then."""


OperationsEvent = Fund | CallPaid | DayClose | ResizingCollected
