"""`marginwatch grids`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..options import ConfigFile, Map


def command(
    chains: Annotated[
        list[Path], Argument(metavar="CHAIN...", help="One underlying's chains: files or folders.")
    ],
    vix: Annotated[
        str | None,
        Option("--vix", metavar="FILE", help="The VIX's history, to keep only stressed days."),
    ] = None,
    above: Annotated[
        float, Option("--above", metavar="LEVEL", help="A day is stressed from this VIX close.")
    ] = 30.0,
    mapping: Map = None,
    config: ConfigFile = None,
) -> None:
    """Calibrate liquidation grids on stressed option chains, and print them as TOML."""
    import numpy as np

    from ...core.methods.stans.grid_calibration import calibrate_grids
    from ...core.products.known_symbols import FOLLOWS
    from ...files.hints import parse_hints
    from ...files.market.chains import read_chain_days
    from ...files.market.history import read_histories
    from ...files.settings.loading import load_config
    from ...schemas.config.liquidation import DEFAULT_CLASSES, DEFAULT_SYMBOLS
    from ...schemas.errors import Unusable
    from ..views.grids import grids_as_toml
    from ..views.progress_bar import progress_bar

    settings, hints = load_config(config).liquidation, parse_hints(mapping)
    days = [day for path in chains for day in read_chain_days(path, hints)]
    if len(names := sorted({day.underlying for day in days})) != 1:
        raise Unusable(f"give the chains of one underlying, not of {', '.join(names) or 'none'}")
    if vix is not None:
        history = read_histories(vix if "=" in vix else f"VIX={vix}", hints)[0]
        closes = np.searchsorted(history.dates, [np.datetime64(day.date) for day in days], "right")
        days = [
            d for d, n in zip(days, closes, strict=True) if n and history.closes[n - 1] >= above
        ]
        if not days:
            raise Unusable(f"the VIX closed below {above:g} on every day of these chains")
    symbol = FOLLOWS.get(names[0], names[0])
    like = (DEFAULT_SYMBOLS | settings.symbols).get(symbol, settings.default_class)
    first, last = min(day.date for day in days), max(day.date for day in days)
    source = f"the chain of {first}" if len(days) == 1 else f"{len(days)} chains, {first} to {last}"
    with progress_bar("Measuring spreads") as progress:
        grids = calibrate_grids(days, settings, progress)
    classes = DEFAULT_CLASSES | settings.classes
    print(grids_as_toml(symbol, source, grids, classes[like], settings))
