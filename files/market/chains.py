"""Option chains: tables with a row for each series, or with a call and a put side by side."""

import logging
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...core.calendar import NEW_YORK, new_york_day
from ...core.history import ChainDay
from ...schemas.errors import Unusable
from ...schemas.symbols import OptionSymbol, parse_option
from ..hints import NO_HINTS, Hints
from ..registry import vendors
from ..spellings import option_symbol, read_right, read_symbol, symbol_from_name, underlying_of
from ..tables.dates import Moment, american_moment, with_offset
from ..tables.header import expect, read_table
from ..tables.table import Table
from ..terms import SymbolReader

log = logging.getLogger(__name__)

_QUOTE_FIELDS = ("bid", "ask", "price", "iv", "delta", "volume")
_PARITY_STRIKES = 5


@dataclass(frozen=True)
class OptionChain:
    """One underlying's series at one time."""

    source: str
    underlying: str
    ts: datetime | None  # None where the file does not say
    spot: float  # NaN where the file does not say
    series: list[OptionSymbol]
    lines: list[int]
    quotes: dict[str, Floats]  # by each of `_QUOTE_FIELDS`; NaN where absent


def is_chain(path: Path, hints: Hints = NO_HINTS) -> bool:
    """Whether a file, or the first in a folder, is a chain. Raises if it is no known table."""
    return read_table(files_in(path)[0], hints).contents == "chain"


def files_in(path: Path) -> list[Path]:
    """The file itself, or a folder's files in the order of their names."""
    if not path.is_dir():
        return [path]
    found = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
        and not re.fullmatch(r"(?i)readme.*|licen[cs]e.*|thumbs\.db|desktop\.ini", file.name)
    ]
    if not found:
        raise Unusable(f"{path}: the folder is empty")
    return found


def read_chain_days(path: Path, hints: Hints = NO_HINTS) -> list[ChainDay]:
    """Each underlying's last chain of each day in a file or a folder, oldest first."""
    latest: dict[tuple[date, str], tuple[datetime, list[OptionChain]]] = {}
    for file in files_in(path):
        for chain in read_chains(expect(read_table(file, hints), "chain")):
            if chain.ts is None:
                raise Unusable(f"{chain.source}: the chain has no date; add a `date` column")
            key = (new_york_day(chain.ts), chain.underlying)
            if key not in latest or chain.ts > latest[key][0]:
                latest[key] = (chain.ts, [])
            if chain.ts == latest[key][0]:
                latest[key][1].append(chain)
    return [_chain_day(day, parts) for (day, _), (_, parts) in sorted(latest.items())]


def _chain_day(day: date, parts: list[OptionChain]) -> ChainDay:
    """One day may come in several files, such as one for each expiry."""
    series = [option for part in parts for option in part.series]
    quotes = {name: np.concatenate([p.quotes[name] for p in parts]) for name in _QUOTE_FIELDS}
    spot = parts[0].spot if not math.isnan(parts[0].spot) else parity_spot(parts[0], day)
    if math.isnan(spot):
        raise Unusable(f"{parts[0].source}: no price of the underlying; add `underlying_price`")
    epoch = date(1970, 1, 1).toordinal()  # NumPy converts date objects slowly
    return ChainDay(
        underlying=parts[0].underlying,
        date=day,
        spot=spot,
        expiries=np.array([o.expiry.toordinal() - epoch for o in series], "datetime64[D]"),
        strikes=np.array([option.strike for option in series]),
        is_call=np.array([option.is_call for option in series]),
        bids=quotes["bid"],
        asks=quotes["ask"],
        ivs=quotes["iv"],
        deltas=quotes["delta"],
        volumes=np.nan_to_num(quotes["volume"]),
    )


def parity_spot(chain: OptionChain, today: date) -> float:
    """Strike + call − put near the money at the first expiry: a forward, days from the spot."""
    bids, asks = chain.quotes["bid"], chain.quotes["ask"]
    mids = {
        chain.series[at]: (bids[at] + asks[at]) / 2
        for at in np.flatnonzero((bids > 0) & (asks >= bids))
        if chain.series[at].expiry > today
    }
    pairs = sorted(
        (call.expiry, abs(mid - mids[put]), call.strike + mid - mids[put])
        for call, mid in mids.items()
        if call.is_call and (put := call._replace(is_call=False)) in mids
    )
    if not pairs:
        return math.nan
    first = pairs[0][0]
    spot = round(float(np.median([p[2] for p in pairs[:_PARITY_STRIKES] if p[0] == first])), 2)
    log.warning(
        "%s: the file has no price of %s; put-call parity for %s gives %.2f",
        *(chain.source, chain.underlying, first, spot),
    )
    return spot


def read_chains(table: Table, symbol: str | None = None) -> list[OptionChain]:
    """A chain for each underlying and time in the table. `symbol` is the underlying, if given."""
    if "calls" in table:
        rows, series, quotes = _side_by_side(table)
    else:
        rows, series = list(range(len(table))), _series(table, symbol)
        quotes = {name: _quote_column(table, name, name) for name in _QUOTE_FIELDS}
        if "price" not in table:
            quotes["price"] = table.numbers("close")
    quotes["iv"] = _fractions(quotes["iv"], table)
    times, spots = _times(table), _spots(table)
    if "calls" not in table and len(set(times)) == 1:
        _clear_stale(table, series, quotes)
    named = table.convert("underlying", lambda cell: cell and underlying_of(read_symbol(cell)))
    groups: dict[tuple[datetime | None, str], dict[OptionSymbol, int]] = defaultdict(dict)
    underlyings = {root: symbol or underlying_of(root) for root in {o.root for o in series}}
    repeats = []
    for at, (row, option) in enumerate(zip(rows, series, strict=True)):
        group = groups[times[row], symbol or named[row] or underlyings[option.root]]
        if (earlier := group.setdefault(option, at)) != at:
            pairs = np.array([quotes[name][[earlier, at]] for name in ("bid", "ask")])
            if not np.array_equal(pairs[:, 0], pairs[:, 1], equal_nan=True):
                line = table.lines[rows[earlier]]
                raise table.error(row, f"{option} has another quote for this time on line {line}")
            repeats.append(row)
    table.left_out(repeats, "repeated quotes")
    chains = []
    for (ts, underlying), group in groups.items():
        places = list(group.values())
        known = spots[[rows[at] for at in places]]
        known = known[known > 0]
        spot = float(np.median(known)) if len(known) else math.nan
        lines = [table.lines[rows[at]] for at in places]
        own = {name: values[places] for name, values in quotes.items()}
        chains.append(OptionChain(table.name, underlying, ts, spot, list(group), lines, own))
    return chains


def _clear_stale(table: Table, series: list[OptionSymbol], quotes: dict[str, Floats]) -> None:
    """A stale bid and ask become 0 and 0, as vendors write a series with no market."""
    for vendor in vendors():
        stale = vendor.stale_quotes(table, series, quotes["bid"], quotes["ask"])
        table.left_out(stale, "old quotes that those of the day's traded series rule out")
        quotes["bid"][stale] = quotes["ask"][stale] = 0.0


def _quote_column(table: Table, name: str, column: str | int) -> Floats:
    values = table.numbers(column, unit=1.0 if name == "iv" else None)
    if name in ("bid", "ask"):
        for row in np.flatnonzero(values < 0)[:1]:
            raise table.error(row, f"`{table.label(column)}` is negative")
    return values


def _fractions(ivs: Floats, table: Table) -> Floats:
    """Vendors write 0 or 0.00001 for no volatility, and some write 18.5 for 0.185."""
    ivs = np.where(ivs > 1e-3, ivs, np.nan)
    if not np.isnan(ivs).all() and np.nanquantile(ivs, 0.1) > 5:
        log.warning(
            "%s: the implied volatilities are too large for fractions, so percent", table.name
        )
        return ivs / 100
    return ivs


@lru_cache(maxsize=1 << 16)  # a folder of daily chains lists the same series again and again
def _spelt_option(cell: str) -> OptionSymbol | None:
    return parse_option(read_symbol(cell)) if cell else None


def _option(cell: str) -> OptionSymbol:
    option = _spelt_option(cell)
    if option is None:
        raise Unusable(f"{cell!r} is not an option")
    return option


def _side_by_side(table: Table) -> tuple[list[int], list[OptionSymbol], dict[str, Floats]]:
    """Each row holds a call and a put, each with its own columns after its symbol."""
    starts = [table.columns[side][0] for side in ("calls", "puts")]
    series = [o for at in starts for o in table.convert(at, _option)]
    quotes = {}
    for name in _QUOTE_FIELDS:
        places = table.columns.get(name, [])
        if len(places) == 2:
            places = places if starts[0] < starts[1] else places[::-1]
            quotes[name] = np.concatenate([_quote_column(table, name, at) for at in places])
        elif name in ("bid", "ask"):
            raise Unusable(
                f"{table.name}: expected one `{name}` for the calls and one for the puts"
            )
        else:
            quotes[name] = np.full(len(series), np.nan)
    return [*range(len(table))] * 2, series, quotes


def _series(table: Table, symbol: str | None) -> list[OptionSymbol]:
    options = table.convert("symbol", _spelt_option)
    if all(options):
        return [option for option in options if option]
    if "symbol" in table or "root" in table or "underlying" in table:
        symbols = SymbolReader(table)
        names = [symbols[row] for row in range(len(table))]
    else:
        root, names = symbol or symbol_from_name(table.path), []
        rights = table.convert("right" if "right" in table else "type", read_right)
        terms = zip(table.moments("expiry"), rights, table.numbers("strike"), strict=True)
        for row, (expiry, is_call, strike) in enumerate(terms):
            with table.at(row):
                if expiry is None:
                    raise Unusable("the expiry is empty")
                names.append(option_symbol(root, expiry.day, is_call, strike))
    options = [parse_option(name) for name in names]
    if None in options:
        raise table.error(options.index(None), f"{names[options.index(None)]} is not an option")
    return [option for option in options if option]


def _times(table: Table) -> list[datetime | None]:
    zone = table.hints.zone
    if "date" in table:
        moments = table.dates()
        instants = {moment: moment.at(zone) for moment in set(moments)}
        for vendor in vendors():
            instants = {moment: vendor.quote_time(table, ts) for moment, ts in instants.items()}
        return [instants[moment] for moment in moments]
    stated = time_above_header(table)
    ts = stated[1].at(zone) if stated else None
    if ts is None and (traded := [m.at(zone) for m in table.moments("last_trade") if m]):
        ts = with_offset(max(traded).astimezone(NEW_YORK))
        log.warning("%s: the file has no quote time, so its last trade's: %s", table.name, ts)
    return [ts] * len(table)


def time_above_header(table: Table) -> tuple[int, Moment] | None:
    """The first row of the preamble that starts with a date: its place, and that date."""
    for at, cells in enumerate(table.preamble):
        for text in (cells[0], ", ".join(cells[:2])):  # the date has a comma, and may lose quotes
            if not text.isdigit() and (found := american_moment(re.sub(r"(?i)^date:", "", text))):
                return at, found
    return None


def _spots(table: Table) -> Floats:
    if "underlying_price" in table:
        return table.numbers("underlying_price")
    if "underlying_bid" in table:
        bids, asks = table.numbers("underlying_bid"), table.numbers("underlying_ask")
        return np.where((bids > 0) & (asks > 0), (bids + asks) / 2, np.nan)
    for vendor in vendors():
        if (spot := vendor.spot(table)) is not None:
            return np.full(len(table), spot)
    return np.full(len(table), np.nan)
