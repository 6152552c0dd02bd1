"""The inputs of one command, each read and sorted by what it holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..core.history import CurveHistory
from ..schemas.errors import Unusable
from .hints import Hints
from .inputs import Lines, read_input
from .market.chains import Chain, files_in, read_chains
from .market.history import Series, read_series
from .market.rates import curve_history
from .spellings import split_argument
from .tables.table import Table


@dataclass
class Sources:
    """Each list is in the order of the arguments."""

    lines: list[Lines] = field(default_factory=list)
    chains: list[Chain] = field(default_factory=list)
    series: list[tuple[Table, Series]] = field(default_factory=list)
    curves: list[tuple[str, CurveHistory]] = field(default_factory=list)
    quotes: list[Table] = field(default_factory=list)
    books: list[Table] = field(default_factory=list)
    arriving: list[Lines] = field(default_factory=list)  # from a pipe: not to be read ahead


def read_sources(arguments: Sequence[str], hints: Hints) -> Sources:
    """Each argument is `[SYMBOL=]FILE`, a folder of files, or `-`."""
    sources = Sources()
    if list(arguments).count("-") > 1:
        raise Unusable("standard input can be read only once")
    for argument in arguments:
        symbol, named = split_argument(argument)
        for path in files_in(named):
            content = read_input(path, hints)
            if not isinstance(content, Table):
                is_file = argument != "-" and path.is_file()
                (sources.lines if is_file else sources.arriving).append(content)
            elif content.layout == "chain":
                sources.chains += read_chains(content, symbol)
            elif content.layout in ("history", "wide"):
                sources.series += [(content, series) for series in read_series(content, symbol)]
            elif content.layout == "curve":
                sources.curves.append((content.name, curve_history(content)))
            else:
                (sources.quotes if content.layout == "quotes" else sources.books).append(content)
    return sources
