"""A backtest's chart, as SVG that needs no script."""

from html import escape

import numpy as np

from ...core.arrays import Floats
from ...core.history import Dates
from ...core.validation.track import Track

_WIDTH, _HEIGHT = 960, 300
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 24, 10, 26


def margin_chart(track: Track) -> str:
    """Each day's loss as a bar, under the lines of VaR and margin. Gains are left out."""
    days = track.dates.astype(np.int64).astype(float)
    losses = np.maximum(track.losses, 0)
    levels = _round_levels(max(float(track.margin.max()), float(losses.max()), 1.0))

    def x(day: Floats) -> Floats:
        return np.interp(day, [days[0] - 1, days[-1] + 1], [_LEFT, _WIDTH - _RIGHT])

    def y(dollars: Floats) -> Floats:
        return np.interp(dollars, [0, levels[-1]], [_HEIGHT - _BOTTOM, _TOP])

    xs, floor = x(days), _HEIGHT - _BOTTOM
    shapes = []
    for level, height in zip(levels, y(levels), strict=True):
        shapes.append(f'<path class="grid" d="M{_LEFT} {height:.1f}H{_WIDTH - _RIGHT}"/>')
        shapes.append(_label(_LEFT - 6, height + 4, "end", _dollars(level)))
    marks = _date_marks(track.dates)
    for mark, at in zip(marks, x(marks.astype("datetime64[D]").astype(float)), strict=True):
        shapes.append(f'<path class="grid" d="M{at:.1f} {_TOP}V{floor + 4}"/>')
        shapes.append(_label(at, _HEIGHT - 7, "middle", str(mark)))
    tops = y(losses)
    bars = "".join(f"M{xs[at]:.1f} {floor}V{tops[at]:.1f}" for at in np.flatnonzero(losses))
    width = np.clip(0.6 * (xs[-1] - xs[0]) / (days[-1] - days[0] + 1), 0.6, 8)
    shapes.append(f'<path class="loss" stroke-width="{width:.1f}" d="{bars}"/>')
    shapes.append(_line("var", xs, y(track.value_at_risk)))
    shapes.append(_line("margin", xs, y(track.margin)))
    for at in np.flatnonzero(track.beyond_var):
        kind = "past-margin" if track.beyond_margin[at] else "past-var"
        shapes.append(
            f'<circle class="{kind}" cx="{xs[at]:.1f}" cy="{tops[at]:.1f}" r="3.5">'
            f"<title>{track.dates[at]}: lost ${track.losses[at]:,.0f}; "
            f"VaR ${track.value_at_risk[at]:,.0f}; margin ${track.margin[at]:,.0f}</title></circle>"
        )
    label = escape(f"{track.account}: margin, VaR and two-day losses")
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
        f"{''.join(shapes)}</svg>"
    )


def _line(kind: str, xs: Floats, ys: Floats) -> str:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return f'<polyline class="{kind}" points="{points}"/>'


def _label(x: float, y: float, anchor: str, text: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{text}</text>'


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
