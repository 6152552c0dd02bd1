"""One book's margin under two configurations: by account, by kind of account, and in all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from ...schemas.config import Config
from ...schemas.fields import AccountKind
from ...schemas.risk import MarginUpdate
from .track import PARTS, Track, largest_five_day_rise, peak_to_trough

Figures = dict[str, float | None]
Run = dict[str, tuple[AccountKind, Figures]]  # by account

# What `compare --without` can switch off: the table, and its setting.
SWITCHES = {
    "volatility-moves": ("margin", "volatility_moves"),
    "scale-factors": ("scenarios", "scale_factors"),
    "variance-floor": ("scenarios", "variance_floor"),
    "liquidation-cost": ("liquidation", "enabled"),
}


class Comparison(Struct, frozen=True, kw_only=True):
    """A line of `compare --json`."""

    level: Literal["account", "kind", "total"]
    name: str
    base: Figures
    other: Figures
    change: float | None  # in the risk charge, from base to other; None if the base is zero


def without(config: Config, switch: str) -> Config:
    table, setting = SWITCHES[switch]
    return replace(config, **{table: replace(getattr(config, table), **{setting: False})})


def run_at_one_time(margins: Sequence[MarginUpdate]) -> Run:
    return {
        margin.account: (margin.kind, {part: getattr(margin, part) for part in PARTS})
        for margin in margins
    }


def run_over_history(tracks: Sequence[Track]) -> Run:
    """Each part is its mean over the days."""
    run: Run = {}
    for track in tracks:
        figures: Figures = {part: round(float(track.parts[part].mean()), 2) for part in PARTS}
        figures["days"] = len(track.dates)
        figures["var_exceedances"] = int(track.beyond_var.sum())
        figures["margin_exceedances"] = int(track.beyond_margin.sum())
        figures["trough"], figures["peak"] = float(track.margin.min()), float(track.margin.max())
        figures["peak_to_trough"] = peak_to_trough(track.margin)
        figures["largest_five_day_rise"] = largest_five_day_rise(track.margin)
        run[track.account] = track.kind, figures
    return run


def compare(base: Run, other: Run) -> list[Comparison]:
    by_kind = defaultdict(list)
    for account, (kind, _) in base.items():
        by_kind[kind].append(account)
    return [
        *(_compared("account", name, base[name][1], other[name][1]) for name in base),
        *(
            _compared("kind", kind, _sum(base, names), _sum(other, names))
            for kind, names in sorted(by_kind.items())
        ),
        _compared("total", "all", _sum(base, list(base)), _sum(other, list(base))),
    ]


def _sum(run: Run, accounts: Sequence[str]) -> Figures:
    return {part: round(sum(run[name][1][part] or 0.0 for name in accounts), 2) for part in PARTS}


def _compared(
    level: Literal["account", "kind", "total"], name: str, base: Figures, other: Figures
) -> Comparison:
    before, after = base["risk_charge"], other["risk_charge"] or 0.0
    change = after / before - 1 if before else None
    return Comparison(level=level, name=name, base=base, other=other, change=change)
