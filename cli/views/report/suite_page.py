"""The suite of strategies as one HTML file: the verdicts, and a chart for each family."""

from collections.abc import Sequence
from dataclasses import dataclass

from ....core.validation.suite.run import SuiteResult
from ....core.validation.suite.verdicts import SuiteVerdict
from ....schemas.config import Config
from ..suite import SUITE_HEADERS, SUITE_LEGEND, by_source, source_title
from .chart import Chart, margin_chart
from .page import render


@dataclass(frozen=True)
class FamilySection:
    anchor: str
    totals: list[SuiteVerdict]  # both directions, and then each
    strategies: list[SuiteVerdict]
    charted: str
    chart: Chart


def suite_report(
    result: SuiteResult, verdicts: Sequence[SuiteVerdict], config: Config, seed: int
) -> str:
    sources = [
        (
            source_title(own, config.margin.confidence),
            [_section(result, own, family) for family in dict.fromkeys(v.family for v in own)],
        )
        for own in by_source(verdicts)
    ]
    return render(
        "suite.html",
        config,
        seed,
        sources=sources,
        headers=SUITE_HEADERS,
        legend=SUITE_LEGEND,
        notes=result.notes,
    )


def _section(result: SuiteResult, verdicts: list[SuiteVerdict], family: str) -> FamilySection:
    source, own = verdicts[0].source, [one for one in verdicts if one.family == family]
    tracks = (track for held, track in result.tracks.items() if held[:2] == (source, family))
    charted = max(tracks, key=lambda track: (track.beyond_var.sum(), track.beyond_margin.sum()))
    return FamilySection(
        anchor=f"{source} {family}".replace(" ", "-"),
        totals=[one for one in own if one.strategy is None],
        strategies=[one for one in own if one.strategy],
        charted=charted.account,
        chart=margin_chart(charted),
    )
