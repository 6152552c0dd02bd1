"""One account's margin, day by day, beside what happened next; and the verdict on it."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec import Struct

from ...schemas.fields import AccountKind
from ..arrays import Floats
from ..history import Dates
from .coverage import Flags, christoffersen_p, kupiec_p, shortfall_test

HORIZON = 2  # closes between a margin and its outcome
PARTS = (
    "expected_shortfall",
    "dependence_addon",
    "concentration_addon",
    "stress_addon",
    "liquidation_cost",
    "risk_charge",
    "requirement",
)
_RISE_DAYS = 5


@dataclass(frozen=True)
class Track:
    account: str
    kind: AccountKind
    dates: Dates
    parts: dict[str, Floats]  # by each of PARTS
    value_at_risk: Floats
    losses: Floats  # over the two business days that followed
    tolerance: float = 0.0  # dollars by which a loss may pass VaR or margin and not exceed it

    @property
    def margin(self) -> Floats:
        """The risk charge: the loss that the requirement and the positions' value cover."""
        return self.parts["risk_charge"]

    @property
    def beyond_var(self) -> Flags:
        return self.losses > self.value_at_risk + self.tolerance

    @property
    def beyond_margin(self) -> Flags:
        return self.losses > self.margin + self.tolerance


class Verdict(Struct, frozen=True, kw_only=True):
    """A line of `backtest --json`. A ratio whose divisor is zero is None."""

    account: str
    days: int
    var_exceedances: int
    margin_exceedances: int
    kupiec_p: float
    mean_margin: float
    peak_to_trough: float | None
    first_day: date
    last_day: date
    independent_days: int  # every second day: the three tests use only these
    independent_var_exceedances: int
    christoffersen_p: float
    es_z: float | None
    es_p: float | None
    largest_five_day_rise: float | None  # 0.5 is a rise of 50%
    worst_day: date  # on which the loss came nearest to the margin, or went furthest past it
    worst_loss: float
    worst_day_margin: float


def verdict(track: Track, confidence: float) -> Verdict:
    apart = slice(None, None, HORIZON)
    exceeded, margin = track.beyond_var[apart], track.margin
    es_z, es_p = shortfall_test(
        track.losses[apart],
        track.value_at_risk[apart],
        track.parts["expected_shortfall"][apart],
        1 - confidence,
    ) or (None, None)
    worst = int(np.argmax(track.losses / np.maximum(margin, 0.01)))
    return Verdict(
        account=track.account,
        days=len(track.dates),
        var_exceedances=int(track.beyond_var.sum()),
        margin_exceedances=int(track.beyond_margin.sum()),
        kupiec_p=kupiec_p(exceeded, 1 - confidence),
        mean_margin=round(float(margin.mean()), 2),
        peak_to_trough=peak_to_trough(margin),
        first_day=track.dates[0].item(),
        last_day=track.dates[-1].item(),
        independent_days=len(exceeded),
        independent_var_exceedances=int(exceeded.sum()),
        christoffersen_p=christoffersen_p(exceeded),
        es_z=es_z,
        es_p=es_p,
        largest_five_day_rise=largest_five_day_rise(margin),
        worst_day=track.dates[worst].item(),
        worst_loss=float(track.losses[worst]),
        worst_day_margin=float(margin[worst]),
    )


def peak_to_trough(margin: Floats) -> float | None:
    return float(margin.max() / margin.min()) if margin.min() > 0 else None


def largest_five_day_rise(margin: Floats) -> float | None:
    before, after = margin[:-_RISE_DAYS], margin[_RISE_DAYS:]
    charged = before > 0
    return float(np.max(after[charged] / before[charged]) - 1) if charged.any() else None
