"""What a scenario set knows beside its numbers. These structs are the set file's header."""

from datetime import date

from msgspec import Struct, field
from msgspec.structs import asdict

from ...schemas.config.scenarios import (
    CurveSettings,
    DefaultNameSettings,
    FactorKind,
    ScenarioSettings,
)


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
    variance: float  # the one simulated: the forecast, after any smoothing and the floor
    days: int
    estimated: bool  # False where the parameters are the settings' defaults
    largest_shock: float | None = None  # in standard deviations; version 1 had no bound


class Variance(Struct, frozen=True, kw_only=True):
    """One risk factor's daily variance: with its fit, all that is needed to update it.

    Each pair is by the fitted parameters, and then by the settings' fixed ones.
    """

    last_day: date  # the last whose move it includes
    forecasts: tuple[float, float]
    smoothed: tuple[float, float]
    floor: float

    @property
    def simulated(self) -> float:
        return max(*self.smoothed, self.floor)


class Scaling(Struct, frozen=True, kw_only=True):
    """What turns a stored column's simulated rows, which are the refit's, into today's."""

    falls: float = 1.0  # multiplies the moves below zero
    rises: float = 1.0
    limit: float | None = None  # on a move's size, after this and the scale factor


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
    pivot_drivers: dict[str, str] = {}  # for each pivot, the one of `pivot_fits` that sizes it
    warning: str | None = None  # from the refit
    rescale_warning: str | None = None
    replayed: tuple[str, ...] = ()  # the stress scenarios in which it repeats its real move
    dollar_volume: float | None = None  # traded in a day, where its history has volumes


class Tenor(Struct, frozen=True, kw_only=True):
    """One tenor of a futures root. Its move is `beta` × its neighbour's, plus its own shock.

    The neighbour is the next tenor towards the level's, which itself has only a shock.
    """

    days: int
    beta: float
    fit: Fit | None  # of the shock; None beyond the contracts that the history has
    multiple: float = 1.0  # the shock that is simulated, over the one that was fitted


class FuturesRoot(Struct, frozen=True, kw_only=True):
    tenors: tuple[Tenor, ...]  # ascending
    level_days: int
    absolute: bool  # its shocks are changes in price
    replayed: tuple[str, ...] = ()  # the stress scenarios in which it repeats its real moves

    @property
    def level(self) -> Tenor:
        return next(tenor for tenor in self.tenors if tenor.days == self.level_days)


class Proxy(Struct, frozen=True, kw_only=True):
    """A proxy's daily variances, from which its scale factor follows."""

    last_day: date  # the last whose return they include
    forecast_variance: float
    long_run_variance: float
    long_run_start: date
    long_run_days: int
    floor_variance: float = 0.0  # of the last ten years, at the refit


class Refit(Struct, frozen=True, kw_only=True):
    day: date
    seed: int
    settings: str  # a digest, to notice that they have changed
    proxies: dict[str, Proxy] = {}  # as they stood on `day`
    variances: dict[str, Variance] = {}  # likewise, by `variance_key`; version 1 had none
    # The earlier set's sizes over this refit's, which are being phased out.
    carried: dict[str, tuple[float, float]] = {}  # by column: of falls, and of rises
    carried_scales: dict[str, float] = {}  # by proxy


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
    curve_decay: float = CurveSettings().decay
    default_name: DefaultNameSettings = field(default_factory=DefaultNameSettings)
    # Version 1 ended here, so a new field goes below.
    futures: dict[str, FuturesRoot] = {}  # by root; their variances are by `shock_column`
    futures_warnings: dict[str, str] = {}  # by root
    variances: dict[str, Variance] = {}  # as they stand on `as_of`
    scaling: dict[str, Scaling] = {}  # by column; one with no entry is used as it is stored
    largest_multiple: float = ScenarioSettings().largest_multiple  # bounds the default moves


def variance_key(symbol: str, pivot_fit: str | None = None) -> str:
    """Names the variance of a price, or of one of its factor's `pivot_fits`."""
    return symbol if pivot_fit is None else f"{symbol} {pivot_fit}"


_FIELDS = SetMetadata.__struct_fields__
_VERSION_1_FIELDS = frozenset(_FIELDS[: _FIELDS.index("default_name") + 1])


def fields_in_use(record: SetMetadata) -> dict[str, object]:
    """Version 1's fields, and the later ones that are not at their defaults.

    A set's id is a hash of these, so a new field leaves the id of a user's CSV set as it was.
    """
    blank = SetMetadata()
    return {
        name: value
        for name, value in asdict(record).items()
        if name in _VERSION_1_FIELDS or value != getattr(blank, name)
    }


def fits_version_1(record: SetMetadata) -> bool:
    return fields_in_use(record).keys() == _VERSION_1_FIELDS
