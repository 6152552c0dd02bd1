"""`marginwatch compare`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...schemas.errors import Unusable
from ..inputs.backtest import From, Restrike, To, parse_period
from ..inputs.market import read_book_in_market
from ..inputs.model import Expiries, Futures, Implied, Rates, Seed, read_model_inputs
from ..many_files import MANY_FILES
from ..options import ConfigFile, Json, Map


class Switch(StrEnum):
    VOLATILITY_MOVES = "volatility-moves"
    SCALE_FACTORS = "scale-factors"
    VARIANCE_FLOOR = "variance-floor"
    LIQUIDATION_COST = "liquidation-cost"


def command(
    positions: Annotated[
        Path | None,
        Argument(
            metavar="[POSITIONS]",
            help="The book. Over history it may be left out, for each symbol $1m long and short.",
        ),
    ] = None,
    without: Annotated[
        list[Switch] | None,
        Option("--without", help="Switch this off in the other run. May be repeated."),
    ] = None,
    against: Annotated[
        Path | None,
        Option("--against", metavar="FILE.toml", help="The other run's settings, for --config's."),
    ] = None,
    market: Annotated[
        list[str] | None,
        Option("--market", metavar=MANY_FILES, help="Compare at the time of these files."),
    ] = None,
    scenarios: Annotated[
        Path | None, Option("--scenarios", metavar="SET", help="With --market: the set to use.")
    ] = None,
    against_scenarios: Annotated[
        Path | None, Option("--against-scenarios", metavar="SET", help="The other run's set.")
    ] = None,
    as_of: Annotated[
        str | None, Option("--as-of", metavar="TIME", help="With --market: value at this time.")
    ] = None,
    history: Annotated[
        list[str] | None,
        Option(
            "--history",
            metavar="[SYMBOL=]FILE",
            help="Daily closes; repeat it. With --market, each run calibrates its own set on "
            "them. Without, both runs go through history as `backtest` does.",
        ),
    ] = None,
    implied: Implied = None,
    rates: Rates = None,
    futures: Futures = None,
    expiries: Expiries = None,
    first: From = None,
    last: To = None,
    restrike: Restrike = None,
    seed: Seed = 0,
    json: Json = False,
    mapping: Map = None,
    config: ConfigFile = None,
) -> None:
    """One book under two configurations, at one time or over history."""
    import msgspec

    from ...files.hints import parse_hints
    from ...files.settings.loading import load_config

    if not (without or against or against_scenarios):
        raise Unusable("say how the other run differs: --without, --against or --against-scenarios")
    if bool(history) == bool(scenarios):
        raise Unusable("give either --history or --scenarios")
    if scenarios and (implied or rates):
        raise Unusable("--implied and --rates go with --history, not with --scenarios")
    if scenarios and (futures or expiries):
        raise Unusable("--futures and --expiries go with --history, not with --scenarios")
    if against_scenarios and not scenarios:
        raise Unusable("--against-scenarios goes with --scenarios")
    if market and (first or last or restrike):
        raise Unusable("--from, --to and --restrike are for a run over history, without --market")
    if (scenarios or as_of) and not market:
        raise Unusable("--scenarios and --as-of need --market")
    if market and positions is None:
        raise Unusable("--market needs a file of POSITIONS")
    period, hints = parse_period(first, last, restrike, positions), parse_hints(mapping)
    base = load_config(config)
    other = load_config(against) if against else base
    inputs = (
        read_model_inputs(history, implied, rates, hints, futures, expiries) if history else None
    )

    from ...core.validation import comparison
    from .. import parallel_runs
    from ..views.comparison import print_comparison

    for switch in without or ():
        other = comparison.without(other, switch)
    configs = (base, other)
    if market and positions:
        events = read_book_in_market(positions, market, as_of, hints)
        if inputs:
            sets = parallel_runs.calibrated_sets(inputs, events[0].ts, configs, seed)
        else:
            assert scenarios is not None
            sets = parallel_runs.given_sets(scenarios, against_scenarios, configs)
        runs, notes = parallel_runs.at_one_time(events, sets, configs)
    else:
        assert inputs is not None
        runs, notes = parallel_runs.over_history(positions, inputs, period, configs, seed, hints)
    comparisons = comparison.compare(*runs)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    if json:
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(comparisons))
        return
    labels = [str(against or config or "the default settings")]
    labels += [f"without {switch}" for switch in without or ()]
    labels += [f"on {against_scenarios}"] if against_scenarios else []
    print_comparison(comparisons, str(config or "the default settings"), ", ".join(labels))
