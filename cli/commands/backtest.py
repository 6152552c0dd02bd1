"""`marginwatch backtest`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..inputs.backtest import From, Restrike, To, parse_period, read_backtest_books, run_backtest
from ..inputs.model import HISTORY_HELP, Implied, Rates, Seed, read_model_inputs
from ..options import ConfigFile, Json, Map


def command(
    histories: Annotated[list[str], Argument(metavar="[SYMBOL=]FILE...", help=HISTORY_HELP)],
    positions: Annotated[
        Path | None,
        Option(
            "--positions",
            metavar="FILE",
            help="The accounts to test. Without it, each symbol is held $1m long and $1m short.",
        ),
    ] = None,
    first: From = None,
    last: To = None,
    restrike: Restrike = None,
    implied: Implied = None,
    rates: Rates = None,
    seed: Seed = 0,
    json: Json = False,
    html: Annotated[
        Path | None,
        Option("--html", metavar="FILE", help="Also write a self-contained report with charts."),
    ] = None,
    mapping: Map = None,
    config: ConfigFile = None,
) -> None:
    """Margin on each past day, against what happened in the next two."""
    import msgspec

    from ...files.hints import parse_hints
    from ...files.scenario_sets import check_writable, write_atomically
    from ...files.settings.loading import load_config

    settings, hints = load_config(config), parse_hints(mapping)
    period = parse_period(first, last, restrike, positions)
    if html is not None:
        check_writable(html)
    inputs = read_model_inputs(histories, implied, rates, hints)
    books = read_backtest_books(positions, inputs, period, settings, hints)
    result = run_backtest("Backtest", inputs, books, period, settings, seed)

    from ...core.validation.track import verdict
    from ..views.backtest import print_verdicts
    from ..views.report.page import report

    confidence = settings.margin.confidence
    verdicts = [verdict(track, confidence) for track in result.tracks]
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    if json:
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(verdicts))
    else:
        print_verdicts(verdicts, confidence)
    if html is not None:
        write_atomically(report(result, verdicts, settings, seed).encode(), html)
        print(f"Wrote {html}", file=sys.stderr)
