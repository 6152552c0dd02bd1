"""The price that an underlying's tick tells, given its bid and ask and the price before it."""

from typing import NamedTuple

from ...schemas.prices import Price
from ...schemas.reference import Instrument
from ..products.known_symbols import INDICES
from ..products.registry import product_of
from .tape import Tick
from .volatility.quotes import FORGOTTEN_SECONDS, PATIENCE_SECONDS, WIDER

# Widths, as shares of the mid.
_NARROW, _STUB, _BETTER_THAN_NOTHING = 0.005, 0.25, 2 / 3
_NARROW_IN_DOLLARS = 0.05 + 1e-9


class UsualWidth(NamedTuple):
    """Of the last market whose mid was taken."""

    share: float = 0.0
    wider_since: float | None = None


def may_go_negative(instrument: Instrument) -> bool:
    """Any future but one on an index, whether or not it was listed with `negative_prices`."""
    return instrument.negative_prices or (
        instrument.kind == "future" and product_of(instrument).follows(instrument) not in INDICES
    )


def has_market(event: Price, instrument: Instrument) -> bool:
    """Whether the bid and the ask are both there, and not crossed."""
    bid, ask = event.bid, event.ask
    if bid is None or ask is None or bid > ask:
        return False
    if bid > 0:
        return True
    if bid == ask:  # feeds send 0 or -1 on both sides for no market
        return bid < 0 and event.price is None and may_go_negative(instrument)
    return instrument.negative_prices or (ask < 0 and may_go_negative(instrument))


def read_tick(
    event: Price, instrument: Instrument, last: Tick | None, usual: UsualWidth
) -> tuple[float | None, UsualWidth]:
    """The price, or None if the last one stands; and the usual width from now on."""
    price, bid, ask, time = event.price, event.bid, event.ask, event.ts.timestamp()
    if bid is None or ask is None or not has_market(event, instrument):
        return price, usual
    mid = (bid + ask) / 2
    share = (ask - bid) / max(abs(mid), 0.01)
    since = time if usual.wider_since is None else usual.wider_since
    if ask - bid <= _NARROW_IN_DOLLARS or share <= _NARROW:
        trusted = True
    elif last is None:
        trusted = share <= _BETTER_THAN_NOTHING
    else:
        lasting = time - since >= PATIENCE_SECONDS or time - last.time > FORGOTTEN_SECONDS
        trusted = share <= _STUB and (share <= WIDER * usual.share or lasting)
    inside = price is not None and bid <= price <= ask
    if trusted:
        return price if inside else mid, UsualWidth(share)
    usual = UsualWidth(usual.share, since)
    if inside:
        return price, usual
    if last is None or bid <= last.price <= ask:
        return None, usual
    return min(max(last.price, bid), ask), usual
