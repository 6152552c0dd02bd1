"""What the trades and cancels that were sent under one id come to."""

from datetime import datetime
from typing import NamedTuple

from ...schemas.ledger import Trade, TradeCancel


class Reversal(NamedTuple):
    """A cancel, with the trade that it reverses."""

    ts: datetime
    trade: Trade


def bookings(sent: list[Trade | TradeCancel]) -> list[Trade | Reversal]:
    """`sent` is in order of arrival.

    A cancel frees the id for a trade that is stamped later. Of the trades between two cancels,
    the first to arrive counts, and the rest are resends.
    """
    waiting = [one for one in sent if isinstance(one, Trade)]
    booked: list[Trade | Reversal] = []
    for ts in sorted({one.ts for one in sent if isinstance(one, TradeCancel)}):
        cancelled = [one for one in waiting if one.ts < ts]
        if not cancelled and waiting:
            # A cancel may be stamped with its trade's instant, or by a clock that is behind.
            first = min(one.ts for one in waiting)
            cancelled = [one for one in waiting if one.ts == first and (first == ts or not booked)]
        if cancelled:
            booked += [cancelled[0], Reversal(max(ts, cancelled[0].ts), cancelled[0])]
            waiting = [one for one in waiting if one not in cancelled]
    return booked + waiting[:1]
