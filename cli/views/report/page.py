"""A backtest as one HTML file, with no script and nothing to fetch."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ....core.validation.backtest import Backtest
from ....core.validation.track import Track, Verdict
from ....schemas.config import Config
from ..backtest import HEADERS, LEGEND, optional, rows, share, title
from ..suite import suite_row
from .chart import margin_chart


def report(result: Backtest, verdicts: Sequence[Verdict], config: Config, seed: int) -> str:
    return render(
        "backtest.html",
        config,
        seed,
        title=title(verdicts, config.margin.confidence),
        headers=HEADERS,
        rows=rows(verdicts),
        legend=LEGEND,
        notes=result.notes,
        accounts=[
            (track.account, verdict, margin_chart(track), _exceedance_rows(track))
            for track, verdict in zip(result.tracks, verdicts, strict=True)
        ],
    )


def render(template: str, config: Config, seed: int, **values: object) -> str:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(
        dollars="${:,.0f}".format, thousands="{:,}".format, px="{:.1f}".format, share=share
    )
    templates.filters.update(suite_row=suite_row, bounds="{0[0]:.2%} and {0[1]:.2%}".format)
    return templates.get_template(template).render(
        values,
        version=version("marginwatch"),
        seed=seed,
        changed=list(_changes(msgspec.to_builtins(config), msgspec.to_builtins(Config()))),
    )


def _exceedance_rows(track: Track) -> list[list[str]]:
    columns = (track.losses, track.value_at_risk, track.parts["expected_shortfall"], track.margin)
    return [
        [
            str(track.dates[at]),
            *(f"{column[at]:,.0f}" for column in columns),
            optional(track.losses[at] / track.margin[at] if track.margin[at] else None, ".0%"),
        ]
        for at in np.flatnonzero(track.beyond_var)
    ]


def _changes(settings: dict[str, Any], defaults: dict[str, Any], path: str = "") -> Iterator[str]:
    """Only in the tables that bear on margin: the others may hold addresses and secrets."""
    for name, value in settings.items():
        if not path and name not in ("margin", "scenarios", "liquidation", "span"):
            continue
        if isinstance(value, dict):
            yield from _changes(value, defaults.get(name) or {}, f"{path}{name}.")
        elif value != defaults.get(name):
            yield f"{path}{name} = {msgspec.json.encode(value).decode()}"
