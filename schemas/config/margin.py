"""The `[margin]` and `[draw]` tables."""

from typing import Annotated

from msgspec import Meta, field

from .section import Section


class StandInSettings(Section, frozen=True, kw_only=True):
    """How a price or a volatility moves when the scenario set has no history for it. A noise is
    given as a fraction of the standard deviation of the moves that it is added to."""

    tracking_error: Annotated[
        float,
        Meta(ge=0, le=1, description="The noise between an ETF and the index that it follows."),
    ] = 0.03
    carry_noise: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The noise between an index or a stock and its future, for each year that "
            "the future has left.",
        ),
    ] = 0.1
    month_noise: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The noise between a commodity's or the VIX's futures. Two months whose "
            "days left, plus 30, differ by a factor of e have about this much between them.",
        ),
    ] = 0.3
    month_decay: Annotated[
        float,
        Meta(
            ge=0,
            le=2,
            description="A commodity future with d days left, beyond 30, moves by the nearest "
            "month's move times (1 + (d − 30) / 180) to the minus this power.",
        ),
    ] = 0.35
    vix_decay: Annotated[
        float,
        Meta(
            ge=0,
            le=2,
            description="A VIX future with d days left moves by the VIX's move times "
            "(1 + d / 20) to the minus this power.",
        ),
    ] = 0.6
    nine_day_multiple: Annotated[
        float,
        Meta(
            ge=1,
            le=3,
            description="In a set with no nine-day pivots, they move this many times as much as "
            "the one-month pivots.",
        ),
    ] = 1.57


class ConfirmationSettings(Section, frozen=True, kw_only=True):
    """Which prices may be wrong, and how long a call that rests on one waits. Margins are
    published at once in any case."""

    jump: Annotated[
        float,
        Meta(gt=0, description="A tick that moves a price by more than this fraction is a jump."),
    ] = 0.02
    least_seconds: Annotated[
        float,
        Meta(
            ge=0,
            le=3600,
            description="A call that rests on a jump waits for the next tick, for at least this "
            "many seconds of event time.",
        ),
    ] = 5.0
    most_seconds: Annotated[
        float,
        Meta(
            ge=0,
            le=3600,
            description="On a symbol that ticks slowly it waits for three of the usual intervals "
            "between ticks, but no longer than this.",
        ),
    ] = 300.0
    split_tolerance: Annotated[
        float,
        Meta(
            gt=0,
            le=0.2,
            description="A stock's opening looks like a split if its ratio to the last close is "
            "within this fraction of a usual split ratio, such as 2, 3 for 2, or 1 for 10.",
        ),
    ] = 0.06
    split_minutes: Annotated[
        float,
        Meta(
            ge=0,
            le=1440,
            description="A call that rests on such an opening waits this long for the `split`.",
        ),
    ] = 30.0


class MarginSettings(Section, frozen=True, kw_only=True):
    """How each account's margin is worked out."""

    horizon_days: Annotated[
        int,
        Meta(
            ge=1,
            le=30,
            description="The number of business days by which options age in each scenario.",
        ),
    ] = 2
    confidence: Annotated[
        float,
        Meta(
            ge=0.5,
            lt=1,
            description="The confidence level of the expected shortfall. At 0.99 it is the mean "
            "of the worst 1% of scenario losses.",
        ),
    ] = 0.99
    stress_confidence: Annotated[
        float,
        Meta(
            ge=0.5,
            lt=1,
            description="The confidence level of the expected shortfalls that the dependence and "
            "concentration add-ons use.",
        ),
    ] = 0.995
    addon_weight: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="Each add-on charges this fraction of the amount by which its stressed "
            "loss exceeds the expected shortfall.",
        ),
    ] = 0.25
    concentrated_names: Annotated[
        int,
        Meta(
            ge=1,
            le=20,
            description="The number of an account's riskiest single stocks that the concentration "
            "add-on stresses.",
        ),
    ] = 2
    volatility_moves: Annotated[
        bool,
        Meta(description="Whether implied volatility moves in the scenarios, as well as prices."),
    ] = True
    move_excluded_volatilities: Annotated[
        bool,
        Meta(
            description="Whether it also moves for the products that the method excludes: binary "
            "options, and options on energy futures and on Treasuries."
        ),
    ] = False
    night_share: Annotated[
        float,
        Meta(
            gt=0,
            lt=1,
            description="The share of a day's variance that falls between the close and the next "
            "open. It sets how far a price has moved when a series expires within the horizon.",
        ),
    ] = 0.3
    nearest_pivot: Annotated[
        bool,
        Meta(
            description="Give each series only its nearest pivot and its own liquidation bucket, "
            "as the filings read literally, instead of a blend of those around it. The next two "
            "settings apply only then."
        ),
    ] = False
    pivot_tenor_days: Annotated[
        tuple[float, float, float, float, float],
        Meta(
            description="With `nearest_pivot`, an option takes one pivot, by its expiry and "
            "its delta. These are the days to expiry from which it takes the 3-month, 1-year, "
            "3-year, 5-year and 10-year pivots. Before the first, it takes the 1-month pivot."
        ),
    ] = (60, 182, 1095, 1460, 2737)
    pivot_deltas: Annotated[
        tuple[float, float, float, float],
        Meta(
            description="The call deltas at the boundaries between the 10-, 25-, 50-, 75- and "
            "90-delta pivots."
        ),
    ] = (0.175, 0.375, 0.625, 0.825)
    haircut: Annotated[
        float,
        Meta(
            ge=0,
            le=1,
            description="The fraction taken off the value of a pledged security that is not "
            "simulated with the positions and has no haircut of its own.",
        ),
    ] = 0.1
    retain_credits: Annotated[
        bool,
        Meta(
            description="Whether the premium and variation paid to an account at a close count as "
            "collateral until its next `collateral` event."
        ),
    ] = True
    default_yield_move: Annotated[
        float,
        Meta(
            gt=0,
            le=0.1,
            description="If the scenario set has no Treasury curve, all yields move in parallel, "
            "with this standard deviation. 0.002 is 20 basis points.",
        ),
    ] = 0.002
    price_move_floor: Annotated[
        float,
        Meta(
            gt=0,
            description="For a future whose price can be negative, a scenario's return is applied "
            "to a price of at least this many dollars, so that its risk does not vanish near "
            "zero.",
        ),
    ] = 20.0
    refresh_seconds: Annotated[
        float,
        Meta(
            gt=0,
            le=86400,
            description="An underlying with no new price is revalued this often, in seconds of "
            "event time, so that its options keep ageing.",
        ),
    ] = 60.0
    stale_seconds: Annotated[
        float,
        Meta(
            gt=0,
            description="Margin updates warn of an underlying whose price is this many seconds "
            "old.",
        ),
    ] = 900.0
    closes_kept: Annotated[
        int,
        Meta(
            ge=1,
            le=30,
            description="A trade is remembered for this many daily closes. Until then it can be "
            "cancelled, and a second copy of it is recognised. An older event is refused.",
        ),
    ] = 2
    threads: Annotated[
        int,
        Meta(
            ge=0,
            le=256,
            description="The number of threads that reprice large books. 0 means one for each "
            "core, up to 8.",
        ),
    ] = 0
    confirmation: ConfirmationSettings = field(default_factory=ConfirmationSettings)
    stand_ins: StandInSettings = field(default_factory=StandInSettings)

    def __post_init__(self) -> None:
        for name in ("pivot_tenor_days", "pivot_deltas"):
            if list(getattr(self, name)) != sorted(getattr(self, name)):
                raise ValueError(f"`{name}` must rise")


class DrawSettings(Section, frozen=True, kw_only=True):
    """The projected draw: what the clearing fund would have to pay if a member group defaulted."""

    confidence: Annotated[
        float,
        Meta(
            ge=0.5,
            lt=1,
            description="The confidence level of the draw. At 0.999 it is the mean of the group's "
            "worst 0.1% of simulated shortfalls, or its worst stress scenario if that is greater.",
        ),
    ] = 0.999
    assume_margin_met: Annotated[
        bool,
        Meta(
            description="Whether an account that has had no `collateral` event is taken to hold "
            "exactly its requirement. Otherwise it is taken to hold nothing."
        ),
    ] = False
    single_stocks: Annotated[
        int,
        Meta(
            ge=0,
            le=100,
            description="Each group meets a squeeze and a collapse in this many of its largest "
            "single stocks, one at a time. A scenario set of your own gets none.",
        ),
    ] = 3
    single_stock_deviations: Annotated[
        float,
        Meta(
            gt=0,
            le=100,
            description="The size of that squeeze or collapse, in standard deviations of the "
            "stock's simulated two-day log return.",
        ),
    ] = 15.0
    single_stock_largest_multiple: Annotated[
        float,
        Meta(
            gt=1, le=100, description="Neither multiplies or divides the price by more than this."
        ),
    ] = 5.0
