"""The `[span]` table. The defaults are ours, not an exchange's: set your own."""

from typing import Annotated

from msgspec import Meta, field

from .section import Section


class Commodity(Section, frozen=True, kw_only=True):
    """SPAN's parameters for all the futures and options on one underlying.

    As `[span.default]`, they apply to any underlying that `commodities` does not name.
    """

    price_scan: Annotated[
        float, Meta(ge=0, lt=0.5, description="The price scan range, as a fraction of the price.")
    ] = 0.12
    price_scan_points: Annotated[
        float,
        Meta(
            ge=0,
            description="The price scan range in points. The larger of the two ranges is used.",
        ),
    ] = 0.0
    volatility_scan: Annotated[
        float,
        Meta(
            ge=0,
            le=5,
            description="The volatility scan range. 0.05 is five points of implied volatility.",
        ),
    ] = 0.05
    calendar_charge: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The fraction charged of the dollar delta that is long in one month and "
            "short in another.",
        ),
    ] = 0.005
    short_option_minimum: Annotated[
        float,
        Meta(
            ge=0,
            description="The charge on the underlying is at least this many dollars for each "
            "short option.",
        ),
    ] = 25.0


class Credit(Section, frozen=True, kw_only=True):
    """An inter-commodity credit, for opposite dollar deltas."""

    between: Annotated[
        tuple[str, str],
        Meta(description="The two underlyings whose opposite dollar deltas offset each other."),
    ]
    rate: Annotated[
        float,
        Meta(
            ge=0, le=1, description="The fraction of both legs' price risk that is credited back."
        ),
    ]


class SpanSettings(Section, frozen=True, kw_only=True):
    """SPAN, the method that margins segregated futures accounts.

    These defaults are ours, not OCC's or an exchange's.
    """

    extreme_move: Annotated[
        float,
        Meta(
            ge=1,
            le=2,
            description="The size of the price move in the two extreme scenarios, in scan ranges.",
        ),
    ] = 2.0
    extreme_cover: Annotated[
        float,
        Meta(
            ge=0, le=1, description="The fraction of the loss in an extreme scenario that counts."
        ),
    ] = 0.35
    default: Annotated[
        Commodity,
        Meta(description="The parameters of any underlying that `commodities` does not name."),
    ] = field(default_factory=Commodity)
    commodities: Annotated[
        dict[str, Commodity],
        Meta(description="The parameters of each fundamental underlying, such as SPX."),
    ] = field(
        default_factory=lambda: {
            "SPX": Commodity(price_scan=0.06, calendar_charge=0.002),
            "NDX": Commodity(price_scan=0.075, calendar_charge=0.002),
            "RUT": Commodity(price_scan=0.075, calendar_charge=0.002),
            "VIX": Commodity(price_scan=0.45, volatility_scan=0.3, calendar_charge=0.15),
        }
    )
    credits: Annotated[
        list[Credit],
        Meta(description="The inter-commodity credits, which are applied in this order."),
    ] = field(
        default_factory=lambda: [
            Credit(between=("SPX", "NDX"), rate=0.7),
            Credit(between=("SPX", "RUT"), rate=0.6),
        ]
    )
