"""A backtest's verdicts as a table."""

from collections.abc import Sequence
from textwrap import fill

from ...core.validation.track import Verdict
from .plain_table import print_table

HEADERS = (
    "account",
    "days",
    "VaR\nexceeded",
    "margin\nexceeded",
    "Kupiec\np",
    "Christ.\np",
    "ES\nZ",
    "ES\np",
    "mean\nmargin",
    "peak to\ntrough",
    "5-day\nrise",
)
LEGEND = (
    "Margin is the risk charge. The three tests use every second day, so that no two losses "
    "overlap. Kupiec's rejects too few exceedances as well as too many; Christoffersen's rejects "
    "exceedances that cluster; the ES test rejects a shortfall that is too small (Z below 0)."
)


def title(verdicts: Sequence[Verdict], confidence: float) -> str:
    first, last = min(v.first_day for v in verdicts), max(v.last_day for v in verdicts)
    return f"VaR{100 * confidence:g} and margin against two-day losses, {first} to {last}"


def rows(verdicts: Sequence[Verdict]) -> list[list[str]]:
    """One for each account, and for several, their pooled counts."""
    table = [
        [
            one.account,
            f"{one.days:,}",
            share(one.var_exceedances, one.days),
            share(one.margin_exceedances, one.days),
            _chance(one.kupiec_p),
            _chance(one.christoffersen_p),
            optional(one.es_z, "+.2f"),
            _chance(one.es_p),
            f"{one.mean_margin:,.0f}",
            optional(one.peak_to_trough, ".1f"),
            optional(one.largest_five_day_rise, "+z.0%"),
        ]
        for one in verdicts
    ]
    if len(verdicts) > 1:
        days = sum(one.days for one in verdicts)
        pooled = [
            "pooled",
            f"{days:,}",
            share(sum(one.var_exceedances for one in verdicts), days),
            share(sum(one.margin_exceedances for one in verdicts), days),
        ]
        table.append(pooled + [""] * (len(HEADERS) - len(pooled)))
    return table


def print_verdicts(verdicts: Sequence[Verdict], confidence: float) -> None:
    print_table(title(verdicts, confidence), HEADERS, rows(verdicts))
    print(f"\n{fill(LEGEND, 100)}")


def share(count: float, days: float) -> str:
    return f"{count:,.0f} ({count / days:.2%})"


def optional(figure: float | None, form: str) -> str:
    return "n/a" if figure is None else format(figure, form)


def _chance(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else optional(p, ".3f")
