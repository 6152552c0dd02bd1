"""The `[liquidation]` table. OCC's grids are confidential; these defaults are ours."""

from typing import Annotated

from msgspec import Meta, field

from .section import Section

BUCKETS = 5  # of delta, and of tenor

Row = Annotated[list[Annotated[float, Meta(ge=0, le=5)]], Meta(min_length=5, max_length=5)]
Grid = Annotated[list[Row], Meta(min_length=5, max_length=5)]
Correlation = Annotated[float, Meta(ge=-1, le=1)]


class LiquidityClass(Section, frozen=True, kw_only=True):
    """What it costs to close out positions in one class of underlying."""

    delta_spread: Annotated[
        float, Meta(ge=0, le=1, description="The cost of closing out one dollar of delta.")
    ]
    delta_notional: Annotated[
        float, Meta(gt=0, description="The dollars of the underlying that trade in a day.")
    ]
    vega_notional: Annotated[
        float,
        Meta(
            gt=0,
            description="The dollar vega that trades in a day, for an underlying that has no "
            "figure of its own.",
        ),
    ]
    vega_scale: Annotated[
        float,
        Meta(
            ge=0,
            description="If the class has no grid of its own, it uses the base grid multiplied by "
            "this.",
        ),
    ] = 1.0
    correlation_scale: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The correlations between the class's buckets are multiplied by this.",
        ),
    ] = 1.0
    vega_grid: Annotated[
        Grid | None, Meta(description="The class's own grid, in the same form as the base grid.")
    ] = None


def _default_classes() -> dict[str, LiquidityClass]:
    rows = {
        "spx": (0.0002, 200e9, 300e6, 1.0, 1.0),
        "ndx": (0.0003, 50e9, 30e6, 1.3, 0.95),
        "rut": (0.0004, 15e9, 20e6, 1.4, 0.95),
        "vix": (0.003, 4e9, 3e6, 3.0, 0.9),
        "other_index": (0.0005, 5e9, 3e6, 1.6, 0.9),
        "sector_etf": (0.0006, 500e6, 500e3, 1.8, 0.85),
        "treasury_etf": (0.0004, 1e9, 1e6, 1.0, 0.85),
        "gold": (0.0004, 2e9, 2e6, 1.2, 0.85),
        "energy": (0.001, 2e9, 1e6, 2.5, 0.8),
        "metals": (0.001, 500e6, 300e3, 2.0, 0.8),
        "currency": (0.0003, 5e9, 200e3, 0.8, 0.85),
        "high_liquidity": (0.0005, 1e9, 1e6, 1.8, 0.85),
        "medium_liquidity": (0.0015, 150e6, 100e3, 3.0, 0.8),
        "low_liquidity": (0.005, 20e6, 10e3, 5.0, 0.7),
    }
    return {
        name: LiquidityClass(
            delta_spread=spread,
            delta_notional=dollars,
            vega_notional=vega,
            vega_scale=scale,
            correlation_scale=correlation,
        )
        for name, (spread, dollars, vega, scale, correlation) in rows.items()
    }


DEFAULT_CLASSES = _default_classes()
DEFAULT_SYMBOLS = {
    "SPX": "spx",
    "NDX": "ndx",
    "RUT": "rut",
    "VIX": "vix",
    "TLT": "treasury_etf",
    "GLD": "gold",
    "SLV": "metals",
    "USO": "energy",
}


class LiquidationSettings(Section, frozen=True, kw_only=True):
    """The liquidation cost: the bid-ask spread that would be lost in closing out an account.

    These grids are ours, not OCC's. `marginwatch grids` calibrates your own.
    """

    enabled: Annotated[bool, Meta(description="Whether the liquidation cost is charged.")] = True
    minimum_per_contract: Annotated[
        float,
        Meta(
            ge=0,
            description="The vega cost is at least this many dollars for each option contract.",
        ),
    ] = 2.0
    concentration_power: Annotated[
        float,
        Meta(
            ge=0,
            le=2,
            description="The cost of a position larger than one day's volume is multiplied by its "
            "size, in days of volume, raised to this power.",
        ),
    ] = 0.5
    delta_edges: Annotated[
        tuple[float, float, float, float],
        Meta(
            description="Options are sorted into five buckets of call delta by five of tenor. "
            "These are the call deltas at the boundaries between buckets."
        ),
    ] = (0.1, 0.35, 0.65, 0.9)
    tenor_edges: Annotated[
        tuple[float, float, float, float],
        Meta(description="The days to expiry at the boundaries between buckets."),
    ] = (30, 91, 182, 365)
    vega_grid: Annotated[
        Grid,
        Meta(
            description="The base grid. Each figure is half the bid-ask spread in implied "
            "volatility, where 0.01 is one point. It has a row for each tenor bucket and a column "
            "for each delta bucket."
        ),
    ] = field(
        default_factory=lambda: [
            [0.020, 0.012, 0.012, 0.014, 0.025],
            [0.012, 0.007, 0.007, 0.008, 0.014],
            [0.009, 0.006, 0.006, 0.006, 0.010],
            [0.009, 0.006, 0.006, 0.006, 0.010],
            [0.012, 0.010, 0.010, 0.010, 0.014],
        ]
    )
    delta_correlation: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The correlation between two buckets that are neighbours in delta.",
        ),
    ] = 0.9
    tenor_correlation: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The correlation between two buckets that are neighbours in tenor.",
        ),
    ] = 0.9
    cross_correlations: Annotated[
        tuple[Correlation, Correlation, Correlation],
        Meta(
            description="The lowest, average and highest correlation between different "
            "underlyings' volatilities. The one that gives the greatest cost is used."
        ),
    ] = (0.1, 0.45, 0.8)
    treasury_edges: Annotated[
        tuple[float, float, float, float, float],
        Meta(
            description="The years to maturity at the boundaries between the six buckets of "
            "Treasuries."
        ),
    ] = (1, 3, 5, 10, 20)
    treasury_spreads: Annotated[
        tuple[float, float, float, float, float, float],
        Meta(
            description="The cost of closing out Treasuries in each bucket, in basis points of "
            "yield."
        ),
    ] = (1.0, 0.75, 0.75, 1.0, 1.5, 2.0)
    default_class: Annotated[
        str, Meta(description="The liquidity class of a stock that has been given no other.")
    ] = "low_liquidity"
    symbols: Annotated[
        dict[str, str],
        Meta(
            description="The liquidity class of each fundamental underlying, such as SPX for SPX, "
            "XSP, SPY and ES. Your entries are added to the defaults."
        ),
    ] = field(default_factory=lambda: dict(DEFAULT_SYMBOLS))
    vega_notionals: Annotated[
        dict[str, Annotated[float, Meta(gt=0)]],
        Meta(
            description="The dollar vega that trades in a day, for each fundamental underlying "
            "that you name. It replaces the figure of its class."
        ),
    ] = {}
    classes: Annotated[
        dict[str, LiquidityClass],
        Meta(
            description="The liquidity classes, by name. Yours are added to the defaults, and "
            "replace any of the same name."
        ),
    ] = field(default_factory=_default_classes)

    def __post_init__(self) -> None:
        known = DEFAULT_CLASSES | self.classes
        for name in (self.default_class, *self.symbols.values()):
            if name not in known:
                raise ValueError(f"there is no liquidity class {name!r}")
        for name in ("delta_edges", "tenor_edges", "treasury_edges"):
            if list(getattr(self, name)) != sorted(getattr(self, name)):
                raise ValueError(f"`{name}` must rise")
