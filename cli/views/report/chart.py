"""Where each mark of a backtest's chart goes, in pixels. chart.svg draws them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats
from ....core.history import Dates
from ....core.validation.track import Track

Points = list[tuple[float, float]]


class ExceedanceMarker(NamedTuple):
    x: float
    y: float
    beyond_margin: bool
    date: str
    loss: float
    value_at_risk: float
    margin: float


@dataclass(frozen=True)
class Chart:
    dollar_ticks: list[tuple[float, str]]  # each with its label
    date_ticks: list[tuple[float, str]]
    bars: Points  # the top of each
    bar_width: float
    value_at_risk: Points
    margin: Points
    exceedances: list[ExceedanceMarker]

    width, height = 960, 300
    left, right, top, bottom = 64, 936, 10, 274  # the edges of the plot, inside the labels


def margin_chart(track: Track) -> Chart:
    """Each day's loss as a bar, under the lines of VaR and margin. Gains are left out."""
    days = track.dates.astype(np.int64).astype(float)
    losses = np.maximum(track.losses, 0)
    levels = _round_levels(max(float(track.margin.max()), float(losses.max()), 1.0))

    def x(day: Floats) -> Floats:
        return np.interp(day, [days[0] - 1, days[-1] + 1], [Chart.left, Chart.right])

    def y(dollars: Floats) -> Floats:
        return np.interp(dollars, [0, levels[-1]], [Chart.bottom, Chart.top])

    xs, tops, marks = x(days), y(losses), _date_marks(track.dates)
    mark_xs = x(marks.astype("datetime64[D]").astype(float))
    return Chart(
        dollar_ticks=list(zip(y(levels), map(_dollars, levels), strict=True)),
        date_ticks=list(zip(mark_xs, map(str, marks), strict=True)),
        bars=[(xs[at], tops[at]) for at in np.flatnonzero(losses)],
        bar_width=np.clip(0.6 * (xs[-1] - xs[0]) / (days[-1] - days[0] + 1), 0.6, 8),
        value_at_risk=list(zip(xs, y(track.value_at_risk), strict=True)),
        margin=list(zip(xs, y(track.margin), strict=True)),
        exceedances=[
            ExceedanceMarker(
                x=xs[at],
                y=tops[at],
                beyond_margin=track.beyond_margin[at],
                date=str(track.dates[at]),
                loss=track.losses[at],
                value_at_risk=track.value_at_risk[at],
                margin=track.margin[at],
            )
            for at in np.flatnonzero(track.beyond_var)
        ],
    )


def _round_levels(highest: float) -> Floats:
    """From zero to at least `highest`, in at most six steps of 1, 2 or 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(highest / 6)) * np.array([1, 2, 5, 10])
    step = steps[steps >= highest / 6][0]
    return step * np.arange(np.ceil(highest / step) + 1)


def _dollars(amount: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if amount >= size:
            return f"${amount / size:g}{suffix}"
    return f"${amount:g}"


def _date_marks(dates: Dates) -> Dates:
    """The starts of years, or of months, or days: the coarsest of which there are a few."""
    marks = dates
    for unit in ("Y", "M"):
        starts = np.unique(dates.astype(f"datetime64[{unit}]"))
        starts = starts[starts >= dates[0]]
        if len(starts) >= 3:
            marks = starts
            break
    return marks[:: -(-len(marks) // 10)]
