"""The `[scenarios]` table."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, field

from ..symbols import canonical
from .section import Section

FactorKind = Literal["stock", "index", "future", "currency", "volatility"]
_Change = Annotated[float, Meta(gt=-1, le=20)]
_Degrees = Annotated[float, Meta(gt=2, le=100)]


class DefaultNameSettings(Section, frozen=True, kw_only=True):
    """How a name with too little history, or none, moves."""

    volatility: Annotated[
        float, Meta(description="Its annual volatility is at least this.", gt=0, le=5)
    ] = 0.8
    market_multiple: Annotated[
        float,
        Meta(description="Its volatility is at least this many times the market's.", ge=0, le=10),
    ] = 2.0
    correlation: Annotated[
        float, Meta(description="Its correlation with the market factor.", ge=0, le=1)
    ] = 0.6
    stress_beta: Annotated[
        float, Meta(description="Its beta to the market in stress scenarios.", ge=0, le=5)
    ] = 2.0


class GarchSettings(Section, frozen=True, kw_only=True):
    """Each factor's own model: GJR-GARCH(1,1) with skewed Student-t shocks."""

    least_days: Annotated[
        int,
        Meta(
            description="Daily moves needed to estimate it. With fewer, the parameters below are "
            "used with the factor's own sample variance.",
            ge=50,
        ),
    ] = 250
    least_degrees: Annotated[
        _Degrees,
        Meta(description="The fewest degrees of freedom allowed, and those used unestimated."),
    ] = 4.0
    reaction: Annotated[
        float, Meta(description="Unestimated: the weight of yesterday's move.", ge=0, le=0.2)
    ] = 0.08
    persistence: Annotated[
        float, Meta(description="Unestimated: how much of a shock stays each day.", ge=0.2, lt=1)
    ] = 0.97


class PivotSettings(Section, frozen=True, kw_only=True):
    """Where the volatility pivots come from."""

    least_days: Annotated[
        int,
        Meta(description="Daily moves needed of chains or a volatility index to use them.", ge=20),
    ] = 30
    largest_multiple: Annotated[
        float,
        Meta(
            description="No simulated move multiplies or divides a volatility by more. The VIX's "
            "two-day record is 2.8.",
            gt=1,
            le=100,
        ),
    ] = 4.0
    term_exponent: Annotated[
        float,
        Meta(
            description="A tenor with no index of its own moves by (nearest tenor / its tenor) to "
            "this power, times the nearest tenor's move.",
            ge=0,
            le=1,
        ),
    ] = 0.45
    term_noise: Annotated[
        float,
        Meta(description="Such a tenor's own noise, as a fraction of its size.", ge=0, le=2),
    ] = 0.3
    skew_noise: Annotated[
        float,
        Meta(
            description="Noise that moves the 25- and 75-delta pivots apart, as a fraction of the "
            "tenor's size.",
            ge=0,
            le=2,
        ),
    ] = 0.12
    assumed_volatility: Annotated[
        float,
        Meta(
            description="With no implied history at all: the daily volatility of the market's "
            "one-month implied volatility.",
            gt=0,
            le=0.5,
        ),
    ] = 0.07
    assumed_correlation: Annotated[
        float,
        Meta(
            description="Its correlation with an equity's return, where none can be measured.",
            ge=-1,
            le=1,
        ),
    ] = -0.75
    assumed_skew: Annotated[
        float, Meta(description="The skew of its shocks; positive leans upward.", gt=-1, lt=1)
    ] = 0.25


class BacktestSettings(Section, frozen=True, kw_only=True):
    """How `backtest` values options on days for which it has no chain."""

    at_the_money_ratio: Annotated[
        float,
        Meta(description="At-the-money volatility as a fraction of the index's.", gt=0, le=2),
    ] = 0.85
    smile_slope: Annotated[
        float,
        Meta(
            description="An equity's log volatility rises by this for each standard deviation "
            "that the strike is below the spot.",
            ge=-1,
            le=1,
        ),
    ] = 0.27
    smile_range: Annotated[
        tuple[float, float],
        Meta(description="Standard deviations below the spot beyond which the smile is flat."),
    ] = (-1.0, 3.0)
    realised_decay: Annotated[
        float,
        Meta(
            description="With no implied history, volatility is realised, with this daily decay.",
            gt=0,
            lt=1,
        ),
    ] = 0.97

    def __post_init__(self) -> None:
        if not self.smile_range[0] <= 0 <= self.smile_range[1]:
            raise ValueError("`smile_range` must run from below zero to above it")


class CurveSettings(Section, frozen=True, kw_only=True):
    """The Treasury curve's three Nelson-Siegel factors."""

    decay: Annotated[
        float,
        Meta(description="A year; 0.7308 puts the curvature's hump at 2.5 years.", gt=0, le=10),
    ] = 0.7308
    shortest_tenor: Annotated[
        float,
        Meta(description="Years. Shorter bills move on their own, and are left out.", ge=0, le=2),
    ] = 0.25


class Stress(Section, frozen=True, kw_only=True):
    """A named stress scenario. Changes are plain fractions: -0.2 is a fall of 20%."""

    market: Annotated[
        _Change, Meta(description="The market factor's change; other names follow by beta.")
    ] = 0.0
    volatility: Annotated[
        _Change, Meta(description="The proportional change in one-month implied volatility.")
    ] = 0.0
    moves: Annotated[
        dict[str, _Change], Meta(description="Changes for single names, in place of their beta.")
    ] = {}
    yields: Annotated[
        Annotated[float, Meta(ge=-1, le=1)] | None,
        Meta(description="A parallel change in Treasury yields, in place of their beta."),
    ] = None


def _historical_stress() -> dict[str, Stress]:
    # The S&P 500 and the VIX over the two days ending 1987-10-19, 2008-10-15, 2020-03-12 and
    # 2008-11-24. There was no VIX in 1987: that it triples is our assumption.
    return {
        "October 1987": Stress(market=-0.246, volatility=2.0),
        "October 2008": Stress(market=-0.095, volatility=0.259),
        "March 2020": Stress(market=-0.139, volatility=0.596),
        "Sharp rally": Stress(market=0.132, volatility=-0.2),
    }


def _long_run_starts() -> dict[str, date]:
    return {
        "SPX": date(1957, 1, 1),
        "RUT": date(1978, 12, 29),
        "DJI": date(1997, 9, 23),
        "NDX": date(1985, 2, 4),
        "OEX": date(1976, 1, 2),
    }


class ScenarioSettings(Section, frozen=True, kw_only=True):
    """How calibrate builds a scenario set."""

    count: Annotated[int, Meta(description="Simulated scenarios.", ge=100, le=200_000)] = 10_000
    days: Annotated[
        int, Meta(description="Business days of history that models are fitted to.", ge=60, le=5000)
    ] = 500
    least_days: Annotated[
        int,
        Meta(description="A name with fewer daily returns gets the default, and a flag.", ge=20),
    ] = 60
    stale_days: Annotated[
        int,
        Meta(description="A history that ends more calendar days early is flagged.", ge=0),
    ] = 7
    copula_degrees: Annotated[
        _Degrees,
        Meta(description="The Student-t copula's degrees of freedom; fewer join tails more."),
    ] = 6.0
    variance_floor: Annotated[
        bool, Meta(description="Floor each factor's forecast variance at its sample variance.")
    ] = True
    scale_factors: Annotated[
        bool, Meta(description="Multiply returns by their proxy's scale factor.")
    ] = True
    long_run_starts: Annotated[
        dict[str, date],
        Meta(description="The proxy indices, each with the first day of its long run."),
    ] = field(default_factory=_long_run_starts)
    default_proxy: Annotated[
        str, Meta(description="The proxy of an equity that is mapped to no other.")
    ] = "SPX"
    proxies: Annotated[
        dict[str, str],
        Meta(description='Products\' proxies, as `VTWO = "RUT"`. The big index funds are known.'),
    ] = {}
    kinds: Annotated[
        dict[str, FactorKind],
        Meta(
            description='What a name is, as `GOLD = "future"`. Indices, currency pairs, WTI, '
            "BRENT and names ending in =F are known; any other is a stock."
        ),
    ] = {}
    historical_stress: Annotated[
        dict[str, Stress], Meta(description="The stress scenarios that every set has.")
    ] = field(default_factory=_historical_stress)
    stress: Annotated[
        dict[str, Stress],
        Meta(
            description='Your own, as `[scenarios.stress."Tech rout"]` with `market = -0.08`, '
            "`volatility = 0.5`, `moves = { AAPL = -0.3 }` and `yields = -0.002`."
        ),
    ] = {}
    garch: GarchSettings = field(default_factory=GarchSettings)
    pivots: PivotSettings = field(default_factory=PivotSettings)
    curve: CurveSettings = field(default_factory=CurveSettings)
    default_name: DefaultNameSettings = field(default_factory=DefaultNameSettings)
    backtest: BacktestSettings = field(default_factory=BacktestSettings)

    def __post_init__(self) -> None:
        if self.least_days > self.days:
            raise ValueError("`least_days` cannot be more than `days`")
        proxies = [*self.long_run_starts, self.default_proxy, *self.proxies.values()]
        for symbol in (*proxies, *self.proxies, *self.kinds):
            if symbol != canonical(symbol):  # it would match no history, and go unnoticed
                raise ValueError(f"write the symbol {symbol!r} as {canonical(symbol)}")
