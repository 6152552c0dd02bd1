"""The verdicts on the suite of strategies, as a table for each source of prices."""

from collections.abc import Sequence
from textwrap import fill

from ...core.validation.suite.verdicts import IDLE_DAYS, MARGIN_LIMIT, VAR_LIMIT, SuiteVerdict
from .backtest import share
from .plain_table import print_table

SUITE_HEADERS = (
    "family",
    "days",
    "trials",
    "VaR\nexceeded",
    "margin\nexceeded",
    "verdict",
    "mean\nmargin",
    "largest\nmargin",
    "largest\nloss",
    "idle",
)
SUITE_LEGEND = (
    "Margin is the risk charge. A trial is one strategy in one direction on one day. VaR may be "
    f"exceeded in {VAR_LIMIT:.0%} of trials, and margin in {MARGIN_LIMIT:.2%}. A family passes or "
    "fails with 95% confidence, for which all the trials of two neighbouring days count as one at "
    'most. Where the sample is too small to be sure, the verdict is "within" or "above" the '
    "limits. The last column counts the strategies whose mean margin is above their largest loss, "
    f"which is judged only on {IDLE_DAYS} days or more."
)


def by_source(verdicts: Sequence[SuiteVerdict]) -> list[list[SuiteVerdict]]:
    sources = dict.fromkeys(one.source for one in verdicts)
    return [[one for one in verdicts if one.source == source] for source in sources]


def source_title(verdicts: Sequence[SuiteVerdict], confidence: float) -> str:
    first, last = min(v.first_day for v in verdicts), max(v.last_day for v in verdicts)
    return (
        f"{verdicts[0].source}: VaR{100 * confidence:g} and margin against two-day losses, "
        f"{first} to {last}"
    )


def suite_row(one: SuiteVerdict) -> list[str]:
    if one.strategy:
        label = f"{one.direction} {one.strategy}"
    else:
        label = one.family if one.direction == "both" else f"  {one.direction}"
    return [
        label,
        f"{one.days:,}",
        f"{one.trials:,}",
        share(one.var_exceedances, one.trials),
        share(one.margin_exceedances, one.trials),
        one.verdict,
        f"{one.mean_margin:,.0f}",
        f"{one.largest_margin:,.0f}",
        f"{one.largest_loss:z,.0f}",
        "n/a" if one.idle is None else str(len(one.idle)),
    ]


def print_suite(verdicts: Sequence[SuiteVerdict], confidence: float) -> None:
    for own in by_source(verdicts):
        families = [one for one in own if one.strategy is None]
        print_table(source_title(own, confidence), SUITE_HEADERS, map(suite_row, families))
        if idle := [one for one in own if one.strategy and one.idle]:
            rows = (
                [
                    f"{one.direction} {one.strategy}",
                    *(
                        f"{x:z,.0f}"
                        for x in (one.mean_margin, one.largest_margin, one.largest_loss)
                    ),
                ]
                for one in idle
            )
            print_table("Idle margin", ("strategy", *SUITE_HEADERS[6:9]), rows)
    print(f"\n{fill(SUITE_LEGEND, 100)}")
