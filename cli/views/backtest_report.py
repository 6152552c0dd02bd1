"""A backtest as one HTML file, with no script and nothing to fetch."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

import msgspec
import numpy as np

from ...core.validation.backtest import Backtest
from ...core.validation.track import Track, Verdict
from ...schemas.config import Config
from .backtest import HEADERS, LEGEND, optional, rows, share, title
from .charts import margin_chart

_STYLE = """
:root { color-scheme: light; --margin: #1b4f9c; --var: #3f9c8f; --loss: #9aa3ad;
  --past-var: #e69f00; --past-margin: #c1121f; }
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { margin: 2.2rem 0 .2rem; font-size: 1.15rem; }
p { margin: .4rem 0; } .quiet { color: #566070; font-size: .9rem; }
.wide { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem; }
th, td { padding: .25rem .6rem; text-align: right; white-space: pre; }
th { vertical-align: bottom; border-bottom: 2px solid #1c2430; }
td { border-bottom: 1px solid #e3e7ec; } th:first-child, td:first-child { text-align: left; }
section { break-inside: avoid; } summary { cursor: pointer; }
svg { width: 100%; } svg text { font-size: 12px; fill: #566070; }
.grid { stroke: #e3e7ec; } path.loss { stroke: var(--loss); }
polyline { fill: none; stroke-width: 1.3; stroke-linejoin: round; }
polyline.var { stroke: var(--var); } polyline.margin { stroke: var(--margin); }
circle.past-var { fill: var(--past-var); }
circle.past-margin { fill: var(--past-margin); stroke: var(--past-margin); stroke-width: 3; }
.key span { margin-right: 1.2rem; white-space: nowrap; }
"""
_KEY = (
    ("margin", "━", "margin"),
    ("var", "━", "VaR"),
    ("loss", "▮", "loss over the next two days"),
    ("past-var", "●", "beyond VaR"),
    ("past-margin", "⬤", "beyond margin"),
)


def report(result: Backtest, verdicts: Sequence[Verdict], config: Config, seed: int) -> str:
    changed = ", ".join(_changes(msgspec.to_builtins(config), msgspec.to_builtins(Config())))
    notes = "".join(f"<li>{escape(note)}</li>" for note in result.notes)
    sections = "".join(map(_section, result.tracks, verdicts))
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>Marginwatch backtest</title><style>{_STYLE}</style></head>
<body><h1>Backtest</h1>
<p>{title(verdicts, config.margin.confidence)}. Each day's margin uses only what was known at that
day's close.</p>
{_table(HEADERS, rows(verdicts))}
<p class="quiet">{LEGEND}</p>
{f"<ul>{notes}</ul>" if notes else ""}
{sections}
<p class="quiet">Marginwatch {version("marginwatch")}, seed {seed}.
Settings other than the defaults: {escape(changed) or "none"}.</p>
</body></html>
"""


def _section(track: Track, verdict: Verdict) -> str:
    key = "".join(
        f'<span><b style="color: var(--{name})">{mark}</b> {text}</span>'
        for name, mark, text in _KEY
    )
    return f"""<section><h2>{escape(track.account)}</h2>
<p>Of {verdict.days:,} days, the loss passed VaR on {share(verdict.var_exceedances, verdict.days)}
and margin on {share(verdict.margin_exceedances, verdict.days)}. The worst against its margin was
{verdict.worst_day}: ${verdict.worst_loss:,.0f} against ${verdict.worst_day_margin:,.0f}.</p>
{margin_chart(track)}<p class="key quiet">{key}</p>{_exceedances(track)}</section>
"""


def _exceedances(track: Track) -> str:
    days = np.flatnonzero(track.beyond_var)
    if not days.size:
        return ""
    columns = (track.losses, track.value_at_risk, track.parts["expected_shortfall"], track.margin)
    lines = (
        [
            str(track.dates[at]),
            *(f"{column[at]:,.0f}" for column in columns),
            optional(track.losses[at] / track.margin[at] if track.margin[at] else None, ".0%"),
        ]
        for at in days
    )
    table = _table(("margined on", "loss", "VaR", "ES", "margin", "loss / margin"), lines)
    return f"<details><summary>Days beyond VaR</summary>{table}</details>"


def _table(headers: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row("td", line) for line in lines)
    return f'<div class="wide"><table>{row("th", headers)}{body}</table></div>'


def _changes(settings: dict[str, Any], defaults: dict[str, Any], path: str = "") -> Iterator[str]:
    """Only in the tables that bear on margin: the others may hold addresses and secrets."""
    for name, value in settings.items():
        if not path and name not in ("margin", "scenarios", "liquidation", "span"):
            continue
        if isinstance(value, dict):
            yield from _changes(value, defaults.get(name) or {}, f"{path}{name}.")
        elif value != defaults.get(name):
            yield f"{path}{name} = {msgspec.json.encode(value).decode()}"
