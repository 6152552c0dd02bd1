"""What a scenario set knows beside its numbers. These structs are the set file's header."""

from datetime import date

from msgspec import Struct, field

from ...schemas.config.scenarios import DefaultNameSettings


class Factor(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One name's price."""

    kind: str = "stock"
    scale: float = 1.0  # multiplies the stored column's simulated rows
    pivots_from: str | None = None  # the name that lends its pivots
    warning: str | None = None


class Record(Struct, frozen=True, kw_only=True):
    as_of: date | None = None
    stress_names: tuple[str, ...] = ()
    factors: dict[str, Factor] = {}
    curve_decay: float = 0.7308
    default_name: DefaultNameSettings = field(default_factory=DefaultNameSettings)
