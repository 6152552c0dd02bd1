"""Price history: a file for each symbol, a long table or a wide one, daily or in bars."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise

import numpy as np

from ...core.arrays import Floats
from ...core.calendar import NEW_YORK
from ...core.history import History
from ...core.products.known_symbols import INDICES
from ...schemas.errors import Unusable
from ..hints import NO_HINTS, Hints
from ..registry import vendors
from ..spellings import read_symbol, split_argument, symbol_from_name
from ..tables.columns import normalise
from ..tables.dates import CLOSE, Moment
from ..tables.header import expect, read_table
from ..tables.numbers import is_number
from ..tables.table import Column, Table

log = logging.getLogger(__name__)

_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])
_SPLIT_TOLERANCE = 0.04  # the stock's own move on the day
_NEVER_SPLIT = re.compile(r"V[IX].*|VVIX|RVX|OVX|GVZ|.*:(9D|1M|3M|6M|1Y)|.*=[FX]|/.*")
_VOLUME_UNITS = {"K": 1e3, "M": 1e6, "B": 1e9}
_NOT_A_SYMBOL = {"value", "level", "index"}


@dataclass(frozen=True)
class PriceHistory:
    """One symbol's rows, oldest first."""

    symbol: str
    rows: list[int]
    times: list[datetime]  # the close, where the file gives only dates
    traded: Floats
    adjusted: Floats | None
    intraday: bool


def read_histories(argument: str, hints: Hints = NO_HINTS) -> list[History]:
    """Daily closes from `[SYMBOL=]FILE`. SYMBOL names a file's one history, or picks from many."""
    symbol, path = split_argument(argument)
    table = read_table(path, hints)
    if table.contents != "quotes" or "date" not in table:  # date,symbol,price is history too
        expect(table, "history", "wide")
    histories = read_price_histories(table, symbol)
    volumes = _volumes(table, histories)
    return [_daily_closes(history, table, volumes.get(history.symbol)) for history in histories]


def read_price_histories(table: Table, symbol: str | None) -> list[PriceHistory]:
    moments = table.dates()
    found = list(_columns(table, symbol))
    if symbol and len(found) > 1:
        found = [entry for entry in found if entry[0] == symbol]
        if not found:
            raise Unusable(f"{table.name}: it holds many symbols, but not {symbol}")
    names = [entry[0] for entry in found]
    if twice := [name for name in names if names.count(name) > 1]:
        raise Unusable(f"{table.name}: two columns are both {twice[0]}")
    every = [_price_history(table, moments, symbol or entry[0], *entry[1:]) for entry in found]
    if not any(history.rows for history in every):
        raise Unusable(f"{table.name}: no row has a price")
    return [history for history in every if history.rows]


def _columns(
    table: Table, symbol: str | None
) -> Iterator[tuple[str, list[int], Floats, Floats | None]]:
    """Each symbol with its rows, and the whole columns of traded and of adjusted closes."""
    every_row = list(range(len(table)))
    if table.contents == "wide":
        dated = table.columns["date"] + table.columns.get("time", [])
        places = [at for at, name in enumerate(table.header) if name and at not in dated]
        places = [at for at in places if normalise(table.header[at]) != "volume"]
        if wordy := [at for at in places if not any(map(is_number, table.cells(at)))]:
            names = ", ".join(table.header[at] for at in wordy)
            log.warning("%s: left out the columns with no number: %s", table.name, names)
        places = [at for at in places if at not in wordy]
        for at in places:
            name = table.header[at]
            if len(places) == 1 and (symbol or normalise(name) in _NOT_A_SYMBOL):
                name = symbol or symbol_from_name(table.path)
            yield _header_symbol(table, name), every_row, table.numbers(at), None
        return
    field = next(name for name in ("close", "price", "adj_close", "bid") if name in table)
    if table.tickers:
        adjusted = {table.tickers[at]: at for at in table.columns.get("adj_close", [])}
        for at in table.columns[field]:
            ticker = table.tickers[at]
            closes = table.numbers(adjusted[ticker]) if ticker in adjusted else None
            yield _header_symbol(table, ticker), every_row, table.numbers(at), closes
        return
    traded = table.numbers(field)
    if field == "bid":
        traded = (traded + table.numbers("ask")) / 2
    closes = table.numbers("adj_close") if "adj_close" in table else None
    rows = defaultdict(list)
    if "symbol" in table:
        for row, name in enumerate(table.convert("symbol", read_symbol)):
            rows[name].append(row)
    else:
        rows[symbol or symbol_from_name(table.path)] = every_row
    for name, own in rows.items():
        yield name, own, traded, closes


def _header_symbol(table: Table, name: str) -> str:
    for vendor in vendors():
        if symbol := vendor.column_symbols.get(name.upper()):
            return symbol
    try:
        return read_symbol(name)
    except Unusable as error:
        raise Unusable(f"{table.name}: in the header, {error}") from None


def _price_history(
    table: Table,
    moments: list[Moment],
    symbol: str,
    rows: list[int],
    traded: Floats,
    adjusted: Floats | None,
) -> PriceHistory:
    if adjusted is not None and np.isnan(adjusted[rows]).all():
        adjusted = None
    closes = traded if adjusted is None else adjusted
    missing = np.isnan(closes).tolist()
    priced = [row for row in rows if not missing[row]]
    # In a table of many symbols, blanks before a listing and after a delisting say nothing new.
    shared = len(table.header) > 2 if table.contents == "wide" else len(set(table.tickers)) > 2
    first, last = (priced[0], priced[-1]) if shared and priced else (rows[0], rows[-1])
    gaps = [row for row in rows if missing[row] and first <= row <= last]
    table.left_out(gaps, f"no price for {symbol}")
    stamps = {moments[row] for row in priced}
    intraday = len({moment.day for moment in stamps}) < len(stamps)
    by_time: dict[datetime, int] = {}
    repeats = []
    for row in priced:
        moment = moments[row] if intraday else Moment(moments[row].day)
        earlier = by_time.setdefault(moment.exactly(table.hints.zone), row)
        if earlier != row:
            if closes[earlier] != closes[row]:
                raise table.error(
                    row, f"{symbol} has another price for this date on line {table.lines[earlier]}"
                )
            repeats.append(row)
    table.left_out(repeats, f"repeated prices of {symbol}")
    times = sorted(by_time)
    kept = [by_time[time] for time in times]
    for before, after in pairwise(times):
        if after.year - before.year > 30 or (after.year > 2060 and times[0].year < 1975):
            raise table.error(by_time[after], f"{after.year} seems the wrong century; use YYYY")
    return PriceHistory(
        symbol, kept, times, traded[kept], None if adjusted is None else adjusted[kept], intraday
    )


def _volumes(table: Table, histories: list[PriceHistory]) -> dict[str, Floats]:
    """Each symbol's whole column of volumes, if it has one. No price depends on them."""
    try:
        if "volume" not in table or (table.contents == "wide" and len(histories) > 1):
            return {}
        if not table.tickers:
            return dict.fromkeys((one.symbol for one in histories), _shares(table, "volume"))
        places = {_header_symbol(table, table.tickers[at]): at for at in table.columns["volume"]}
        if len(set(places)) == len(histories) == 1:  # which may have been given another name
            places = {histories[0].symbol: table.columns["volume"][0]}
        return {symbol: _shares(table, at) for symbol, at in places.items()}
    except Unusable as error:
        log.warning("%s; the volumes are left out", error)
        return {}


def _shares(table: Table, column: Column) -> Floats:
    """Some sites write 1.5M for 1,500,000."""

    def read(cell: str) -> float:
        unit = _VOLUME_UNITS.get(cell[-1:].upper())
        return table.number(cell) if unit is None else unit * table.number(cell[:-1].strip())

    if any(cell[-1:].upper() in _VOLUME_UNITS for cell in table.cells(column)):
        return np.array(table.convert(column, read))
    return table.numbers(column)


def _daily_closes(history: PriceHistory, table: Table, volumes: Floats | None) -> History:
    closes = history.traded if history.adjusted is None else history.adjusted
    last_bars: dict[date, int] = {}
    day_of_bar = []
    for index, time in enumerate(history.times):
        local = time.astimezone(NEW_YORK)
        if local.time() <= CLOSE or local.date() not in last_bars:
            last_bars[local.date()] = index
        day_of_bar.append(len(last_bars) - 1)
    days, closes = list(last_bars), closes[list(last_bars.values())]
    warnings = _split_warnings(history.symbol, days, closes) if history.adjusted is None else ()
    for warning in warnings:
        log.warning("%s: %s", table.name, warning)
    dollars = None
    if volumes is not None:  # a close adjusted for dividends is not what was paid
        dollars = np.bincount(day_of_bar, history.traded * volumes[history.rows]).astype(float)
    return History(history.symbol, np.array(days, "datetime64[D]"), closes, warnings, dollars)


def _split_warnings(symbol: str, days: list[date], closes: Floats) -> tuple[str, ...]:
    """A day's jump close to a ratio in which stocks split would pass for a crash."""
    if symbol in INDICES or _NEVER_SPLIT.fullmatch(symbol) or (closes <= 0).any():
        return ()
    jumps = np.diff(np.log(closes))
    misses = np.abs(np.abs(jumps)[:, None] - np.log(_SPLIT_RATIOS))
    warnings = []
    for day in np.flatnonzero(misses.min(axis=1) < _SPLIT_TOLERANCE):
        ratio = _SPLIT_RATIOS[misses[day].argmin()]
        new, old = (3, 2) if ratio == 1.5 else (int(ratio), 1)
        terms = f"{new}-for-{old}" if jumps[day] < 0 else f"{old}-for-{new}"
        warnings.append(
            f"{symbol} goes from {closes[day]:g} to {closes[day + 1]:g} on {days[day + 1]}, "
            f"which may be an unadjusted {terms} split; if so, use adjusted closes"
        )
    return tuple(warnings)
