"""From a file to a `Table`: find the delimiter and the header, and set titles and totals aside."""

import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from ...schemas.errors import Unusable
from ..hints import NO_HINTS, Hints
from ..statements import is_activity_statement, read_activity_statement, read_xml
from .cells import DELIMITERS, Grid, Row, read_sheets, split_text
from .columns import FIELDS, Layout, find_columns, fold, layout_of
from .dates import is_date
from .numbers import MISSING, is_number
from .table import Table, describe_lines
from .text import ZIP, decode, open_unpacked

log = logging.getLogger(__name__)

_SEARCHED_ROWS = 60
_TOTAL = re.compile(r"(?i)\b(sub-?)?totals?\b|^(summe|gesamt)")
_SENTENCE = re.compile(r"[a-z]{3}.* | .*[a-z]{3}")
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|usd|\$|%|shares|contracts|units|-")
_UNNAMED = {2: ["close"], 5: ["open", "high", "low", "close"]}
_UNNAMED[6] = [*_UNNAMED[5], "volume"]
_WHAT: dict[Layout, str] = {
    "positions": "positions",
    "trades": "trades",
    "chain": "an option chain",
    "curve": "Treasury yields",
    "history": "price history",
    "wide": "price history",
    "quotes": "a table of prices",
}


class _Header(NamedTuple):
    start: int  # the grid's rows before this one are the preamble
    body: int
    cells: list[str]
    layout: Layout
    tickers: list[str]


def read_table(path: Path, hints: Hints = NO_HINTS) -> Table:
    with open_unpacked(path) as stream:
        return parse_table(stream.read(), path, hints)


def expect(table: Table, *layouts: Layout) -> Table:
    if table.layout not in layouts:
        raise Unusable(
            f"{table.name}: expected {_WHAT[layouts[0]]}, but its columns "
            f"({_listed(table.header)}) are those of {_WHAT[table.layout]}; --map names a column"
        )
    return table


def parse_table(content: bytes, path: Path, hints: Hints = NO_HINTS) -> Table:
    name = str(path)
    if content.startswith(ZIP):
        grid = _choose_sheet(read_sheets(content, name), name, hints)
    else:
        grid = _split(decode(content, name, hints.encoding), name, hints)
    if is_activity_statement(grid):
        grid = read_activity_statement(grid)
    header = _find_header(grid, hints)
    if header is None:
        raise _unknown_layout(grid, hints)
    table = Table(
        path=path,
        name=grid.name,
        layout=header.layout,
        header=header.cells,
        columns=find_columns(header.cells, hints.columns),
        delimiter=grid.delimiter,
        hints=hints,
        preamble=[[cell.strip() for cell in cells] for _, cells in grid.rows[: header.start]],
        tickers=header.tickers,
    )
    _fill(table, grid.rows[: header.start], grid.rows[header.body :])
    return table


def _split(text: str, name: str, hints: Hints) -> Grid:
    """By the delimiter that gives a header, else by the one that gives the most cells."""
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:1000])) > 10:
        raise Unusable(f"{name}: this is not a text file")
    if re.match(r"\s*<[?!]|\s*<[\w:]+(\s[^>]*)?>\s*<", text):
        return read_xml(text, name)
    if re.match(r"\s*[\[{]\s*[\"{]", text):
        raise Unusable(f"{name}: this is JSON, where a table was expected")
    starts = [split_text(text, name, delimiter, _SEARCHED_ROWS) for delimiter in DELIMITERS]
    best = max(
        starts,
        key=lambda start: (
            _find_header(start, hints) is not None,
            sum(len(cells) > 1 for _, cells in start.rows),
        ),
    )
    return split_text(text, name, best.delimiter)


def _choose_sheet(sheets: dict[str, Grid], name: str, hints: Hints) -> Grid:
    for title, sheet in sheets.items():
        if hints.sheet and title.casefold() == hints.sheet.casefold():
            return sheet
    tables = [title for title, sheet in sheets.items() if _find_header(sheet, hints)]
    if len(tables) > 1:
        raise Unusable(
            f"{name}: the sheets {_listed(tables)} each hold a table; choose with --map sheet=NAME"
        )
    if not tables:
        return max(sheets.values(), key=lambda sheet: len(sheet.rows), default=Grid(name, []))
    for title, sheet in sheets.items():
        if sheet.rows and title != tables[0]:
            log.warning("%s: left out the sheet %s, which has no known header", name, title)
    return sheets[tables[0]]


def _find_header(grid: Grid, hints: Hints) -> _Header | None:
    rows = [[cell.strip() for cell in cells] for _, cells in grid.rows[:_SEARCHED_ROWS]]
    for at, cells in enumerate(rows):
        below = rows[at + 1 : at + 4]
        if stacked := _stacked_header(rows, at):
            return stacked
        if len(cells) < 2 or any(is_number(cell) for cell in cells):
            continue
        if not cells[0] and below and is_date(below[0][0]) and not is_number(below[0][0]):
            cells = cells if "date" in find_columns(cells, {}) else ["date", *cells[1:]]  # pandas
        columns = find_columns(cells, hints.columns)
        layout = layout_of(cells, columns.keys())
        if layout == "wide":  # one known name is thin evidence, so look at the data too
            place = columns["date"][0]
            dated = any(is_date(row[place]) for row in below if len(row) > place)
            layout = layout if dated and not any(map(is_date, cells)) else None
        if layout:
            width = max(place for place, cell in enumerate(cells) if cell) + 1
            return _Header(at, at + 1, cells[:width], layout, [])
    return _unnamed_bars(rows)


def _stacked_header(rows: list[list[str]], at: int) -> _Header | None:
    """yfinance's three rows: the fields and the tickers, in either order, then the word Date."""
    if len(rows) < at + 3 or len(rows[at]) != len(rows[at + 1]):
        return None
    third = rows[at + 2]
    dated = [place for place, cell in enumerate(third) if fold(cell) in FIELDS["date"]]
    if len(dated) != 1:
        return None
    for fields, tickers in (rows[at : at + 2], rows[at : at + 2][::-1]):
        closes = [place for place, cell in enumerate(fields) if fold(cell) in ("close", "adjclose")]
        if closes and all(tickers[place] and not "".join(third[place:][:1]) for place in closes):
            cells = ["date" if place in dated else cell for place, cell in enumerate(fields)]
            return _Header(at, at + 3, cells, "history", tickers)
    return None


def _unnamed_bars(rows: list[list[str]]) -> _Header | None:
    """No header at all: a time, then a close, or an open, high, low, close and maybe volume."""
    for at, (first, *others) in enumerate(rows):
        others = [cell for cell in others if cell]
        if is_date(first) and others and all(map(is_number, others)):
            names = _UNNAMED.get(len(others) + 1)
            if names is None or (at and sum(map(bool, rows[at - 1])) == len(others) + 1):
                return None  # the row above is a header, in words that are not known
            return _Header(at, at, ["date", *names], "history", [])
    return None


def _unknown_layout(grid: Grid, hints: Hints) -> Unusable:
    if not grid.rows:
        return Unusable(f"{grid.name}: the file is empty")
    line, cells = max(
        grid.rows[:_SEARCHED_ROWS],
        key=lambda row: (len(find_columns(row[1], hints.columns)), sum(map(bool, row[1]))),
    )
    if is_date(cells[0]):
        return Unusable(
            f"{grid.name}:{line}: found no header; without one, each row is a time and a close, "
            "or a time, open, high, low, close and perhaps volume"
        )
    has = find_columns(cells, hints.columns).keys()
    wanted = ("date", "close") if has & {"date", "close"} else ("symbol", "quantity")
    if has & {"account", "quantity", "symbol"} and "strike" not in has:
        wanted = ("symbol", "quantity")
    elif has & {"calls", "puts"}:
        wanted = ("calls", "puts", "bid", "ask")
    elif "strike" in has:
        wanted = ("expiry", "right", "bid", "ask")
    missing = [name for name in wanted if name not in has] or list(wanted)
    return Unusable(
        f"{grid.name}:{line}: found no {' or '.join(f'`{name}`' for name in missing)} column "
        f"among {_listed(cells)}; say which is which, as in --map {missing[0]}=HEADER"
    )


def _listed(names: list[str]) -> str:
    shown = [repr(name.strip()[:30])[1:-1] for name in names if name.strip()]
    return ", ".join(shown[:8]) + (", …" if len(shown) > 8 else "")


def _fill(table: Table, above: list[Row], body: list[Row]) -> None:
    """Keep the rows of data. Every other row is a heading or is reported."""
    width = len(table.header)
    aside: dict[str, list[int]] = defaultdict(list)
    for line, cells in above:
        if len(cells) == width and all(cells) and any(map(is_number, cells)):
            aside["above the header"].append(line)
    title = _lone_cell(above[-1][1]) if above else ""
    key = next(iter(table.columns.values()))[0]  # one cell rules out most rows as a header
    key_name = table.header[key].lower()
    notes: list[Row] = []  # a section's heading if a header follows, footers if nothing does
    for line, cells in body:
        joined = "".join(cells)
        if (
            len(cells) > key
            and cells[key].strip().lower() == key_name
            and _repeats_header(cells, table)
        ):
            title = _lone_cell(notes.pop()[1]) if notes else title
            aside["notes"] += [line for line, _ in notes]
            notes = []
        elif joined.startswith("# ") or (joined.startswith("#") and joined in cells):
            aside["comments"].append(line)
        elif _is_total(cells, joined, table):
            aside["totals"].append(line)
        elif joined in cells and _is_note(joined):
            notes.append((line, cells))
        elif not table.rows and all(_UNIT.fullmatch(cell.strip()) for cell in cells if cell):
            aside["units"].append(line)
        elif notes:
            text = _lone_cell(notes[0][1])[:40]
            raise Unusable(f"{table.name}:{notes[0][0]}: {text!r} is not a row of the table")
        else:
            table.rows.append(cells if len(cells) == width else _fitted(cells, line, table))
            table.lines.append(line)
            table.titles.append(title)
    aside["notes"] += [line for line, _ in notes]
    for what, lines in aside.items():
        if lines:
            log.warning("%s", describe_lines(table.name, lines, what))
    if not table.rows:
        raise Unusable(f"{table.name}: there is a header but no rows")


def _fitted(cells: list[str], line: int, table: Table) -> list[str]:
    width = len(table.header)
    if "".join(cells[width:]).strip():
        raise Unusable(
            f"{table.name}:{line}: more cells than the header's {width}; "
            f"a value with a {table.delimiter!r} in it needs quotes"
        )
    return (cells + [""] * width)[:width]


def _repeats_header(cells: list[str], table: Table) -> bool:
    """As in a broker's next section, or in files joined end to end."""
    known = [place for places in table.columns.values() for place in places]
    if table.layout in ("wide", "curve"):
        known = range(len(table.header))
    return all(at < len(cells) and fold(cells[at]) == fold(table.header[at]) for at in known)


def _lone_cell(cells: list[str]) -> str:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return filled[0] if len(filled) == 1 else ""


def _is_note(text: str) -> bool:
    """Words alone in a row. A lone symbol or date is a row with its numbers missing."""
    is_words = bool(_SENTENCE.search(text)) or bool(re.search(r"X{3}|\.{3}\d", text))
    return is_words and not is_date(text)


def _is_total(cells: list[str], joined: str, table: Table) -> bool:
    """A label with the word in it and nothing else but numbers; `Total Return,SPY,5` is data."""
    lowered = joined.lower()
    if "total" not in lowered and "summe" not in lowered and "gesamt" not in lowered:
        return False
    symbols = [cells[at] for at in table.columns.get("symbol", []) if at < len(cells)]
    if any(re.fullmatch(r"(?i)\s*(account|grand|positions) totals?\s*", cell) for cell in symbols):
        return True
    words = [c.strip() for c in cells if c.strip().lower() not in MISSING and not is_number(c)]
    return len(words) == 1 and bool(_TOTAL.search(words[0]))
