"""What a scenario set knows beside its numbers. These structs are the set file's header."""

from datetime import date

from msgspec import Struct, field

from ...schemas.config.scenarios import CurveSettings, DefaultNameSettings, FactorKind


class Fit(Struct, frozen=True, kw_only=True):
    """variance(t + 1) = omega + (alpha + gamma·[move < 0])·move² + beta·variance(t), a day."""

    omega: float
    alpha: float
    gamma: float
    beta: float
    degrees: float  # of the skewed Student-t shocks
    skew: float
    forecast_variance: float  # for the day after the last
    sample_variance: float
    variance: float  # the one simulated: the forecast, after the floor
    days: int
    estimated: bool  # False where the parameters are the settings' defaults


class Factor(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One name's price, and where its pivots come from."""

    kind: FactorKind = "stock"
    fit: Fit | None = None  # None for a name on the default
    beta: float | None = None
    proxy: str | None = None
    scale: float = 1.0  # multiplies the stored column's simulated rows
    equity: bool = True  # its volatility rises as its price falls
    pivot_source: str | None = None
    pivots_from: str | None = None  # the name whose pivots it borrows
    pivot_fits: dict[str, Fit] = {}  # by pivot, or by volatility index
    warning: str | None = None
    dollar_volume: float | None = None  # traded in a day, where its history has volumes


class Proxy(Struct, frozen=True, kw_only=True):
    """A proxy's daily variances. With its factor's fit, they are all that a rescale needs."""

    last_day: date  # the last whose return they include
    forecast_variance: float
    long_run_variance: float
    long_run_start: date
    long_run_days: int


class Refit(Struct, frozen=True, kw_only=True):
    day: date
    seed: int
    settings: str  # a digest, to notice that they have changed
    proxies: dict[str, Proxy] = {}  # as they stood on `day`


class SetMetadata(Struct, frozen=True, kw_only=True):
    """How a set was made. It is `record` in the set file, and `ScenarioSet.record`."""

    as_of: date | None = None
    refit: Refit | None = None  # None in a user's own set
    market: str | None = None
    stress_names: tuple[str, ...] = ()
    factors: dict[str, Factor] = {}
    proxies: dict[str, Proxy] = {}  # as they stand on `as_of`
    curve_fits: dict[str, Fit] = {}
    curve_day: date | None = None
    futures_warnings: dict[str, str] = {}  # by root
    curve_decay: float = CurveSettings().decay
    default_name: DefaultNameSettings = field(default_factory=DefaultNameSettings)
