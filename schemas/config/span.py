"""The `[span]` table. The defaults are ours, not an exchange's: set your own."""

from typing import Annotated

from msgspec import Meta, field

from .section import Section


class Commodity(Section, frozen=True, kw_only=True):
    """SPAN's parameters for all the futures and options on one underlying."""

    price_scan: Annotated[
        float, Meta(ge=0, lt=0.5, description="Price scan range, as a share of the price.")
    ] = 0.12
    price_scan_points: Annotated[
        float, Meta(ge=0, description="Price scan range in points; the larger of the two is used.")
    ] = 0.0
    volatility_scan: Annotated[
        float, Meta(ge=0, le=5, description="Volatility scan range: 0.05 is five points.")
    ] = 0.05
    calendar_charge: Annotated[
        float, Meta(ge=0, le=1, description="Share of the dollar delta spread between months.")
    ] = 0.005
    short_option_minimum: Annotated[
        float, Meta(ge=0, description="Dollars for each short option.")
    ] = 25.0


class Credit(Section, frozen=True, kw_only=True):
    """An inter-commodity credit, for opposite dollar deltas."""

    between: Annotated[tuple[str, str], Meta(description="The two underlyings.")]
    rate: Annotated[float, Meta(ge=0, le=1, description="Share of both legs' price risk returned.")]


class SpanSettings(Section, frozen=True, kw_only=True):
    """Segregated futures accounts. These defaults are ours, not OCC's or an exchange's."""

    extreme_move: Annotated[
        float, Meta(ge=1, le=2, description="Scan ranges in the two extreme scenarios.")
    ] = 2.0
    extreme_cover: Annotated[
        float, Meta(ge=0, le=1, description="Share of the extreme scenarios' loss that counts.")
    ] = 0.35
    default: Annotated[Commodity, Meta(description="For an underlying not named below.")] = field(
        default_factory=Commodity
    )
    commodities: Annotated[
        dict[str, Commodity], Meta(description="By fundamental underlying, such as SPX.")
    ] = field(
        default_factory=lambda: {
            "SPX": Commodity(price_scan=0.06, calendar_charge=0.002),
            "NDX": Commodity(price_scan=0.075, calendar_charge=0.002),
            "RUT": Commodity(price_scan=0.075, calendar_charge=0.002),
            "VIX": Commodity(price_scan=0.45, volatility_scan=0.3, calendar_charge=0.15),
        }
    )
    credits: Annotated[list[Credit], Meta(description="Applied in this order.")] = field(
        default_factory=lambda: [
            Credit(between=("SPX", "NDX"), rate=0.7),
            Credit(between=("SPX", "RUT"), rate=0.6),
        ]
    )
