"""The option strategies of the suite, each as it is held long. Short is its mirror image."""

from dataclasses import dataclass, replace

EXPIRING = 0  # in place of a tenor: the first series that expires within the horizon


@dataclass(frozen=True)
class OptionLeg:
    quantity: float
    days: int  # the tenor wanted
    is_call: bool
    delta: int  # its size, in percent, which chooses the strike
    offset: float = 0.0  # then moves the strike by this fraction of the forward


@dataclass(frozen=True)
class OptionStrategy:
    family: str
    name: str
    legs: tuple[OptionLeg, ...]
    is_vega_neutral: bool = False  # its short legs are resized to cancel the long legs' vega
    is_hedged: bool = False  # the underlying cancels its delta, and is then held unchanged


def _call(quantity: float, days: int, delta: int, offset: float = 0.0) -> OptionLeg:
    return OptionLeg(quantity, days, True, delta, offset)


def _put(quantity: float, days: int, delta: int, offset: float = 0.0) -> OptionLeg:
    return OptionLeg(quantity, days, False, delta, offset)


def _tenor(days: int) -> str:
    return "expiring" if days == EXPIRING else f"{days}d"


def _outrights(family: str, days: int, deltas: tuple[int, ...]) -> list[OptionStrategy]:
    return [
        OptionStrategy(family, f"{_tenor(days)} {delta}-delta {side}", (leg(1, days, delta),))
        for side, leg in (("call", _call), ("put", _put))
        for delta in deltas
    ]


def _spreads(days: int) -> list[OptionStrategy]:
    """Those whose legs share one expiry."""
    call, put = _call(1, days, 50), _put(1, days, 50)
    table = {
        "verticals": {
            "50/25-delta call vertical": (call, _call(-1, days, 25)),
            "25/10-delta put vertical": (_put(1, days, 25), _put(-1, days, 10)),
            "1%-wide put vertical": (put, _put(-1, days, 50, -0.01)),
        },
        "flies": {
            "25-delta iron fly": (
                _put(1, days, 25),
                _put(-1, days, 50),
                _call(-1, days, 50),
                _call(1, days, 25),
            ),
            "2%-wide call fly": (
                _call(1, days, 50, -0.02),
                _call(-2, days, 50),
                _call(1, days, 50, 0.02),
            ),
        },
        "straddles": {
            "straddle": (call, put),
            "25-delta strangle": (_call(1, days, 25), _put(1, days, 25)),
        },
        "risk reversals": {
            f"{delta}-delta risk reversal": (_call(1, days, delta), _put(-1, days, delta))
            for delta in (25, 10)
        },
        "ratio spreads": {
            "1x2 50/25-delta call spread": (call, _call(-2, days, 25)),
            "1x2 25/10-delta put spread": (_put(1, days, 25), _put(-2, days, 10)),
        },
    }
    return [
        OptionStrategy(family, f"{_tenor(days)} {name}", legs)
        for family, strategies in table.items()
        for name, legs in strategies.items()
    ]


def _calendars(family: str, near: int, far: int) -> list[OptionStrategy]:
    return [
        OptionStrategy(
            family,
            f"{near}d/{far}d {delta}-delta {side} calendar",
            (leg(-1, near, delta), leg(1, far, delta)),
            is_vega_neutral=True,
        )
        for side, leg, delta in (("call", _call, 50), ("put", _put, 25))
    ]


def _hedged(strategy: OptionStrategy) -> OptionStrategy:
    family, name = f"hedged {strategy.family}", f"hedged {strategy.name}"
    return replace(strategy, family=family, name=name, is_hedged=True)


def _standard() -> list[OptionStrategy]:
    strategies = _outrights("expiring outrights", EXPIRING, (50, 25))
    for days in (9, 30, 91, 365):
        strategies += _outrights("outrights", days, (50, 25, 10))
    for days in (9, 30, 91):
        strategies += _spreads(days)
    # In these, both legs are nearest to the same one of the pivots' tenors.
    for near, far in ((21, 42), (70, 120), (270, 365)):
        strategies += _calendars("calendars within a pivot", near, far)
    for near, far in ((9, 30), (30, 91), (91, 365)):
        strategies += _calendars("calendars across pivots", near, far)
    # A straddle starts without delta, and verticals and flies are held for their bounded loss.
    strategies += [
        _hedged(one)
        for one in strategies
        if one.family not in ("verticals", "flies", "straddles")
        and (one.legs[0].delta == 25 or len(one.legs) > 1)
    ]
    families = list(dict.fromkeys(one.family for one in strategies))
    return sorted(strategies, key=lambda one: families.index(one.family))


OPTION_STRATEGIES = _standard()
