"""Delimited text and workbooks as rows of cells, before anything is known about the header."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import islice
from typing import Any, NamedTuple

from ...schemas.errors import Unusable
from .columns import Contents

Row = tuple[int, list[str]]  # the line on which a row starts, and its cells
DELIMITERS = ",;\t|"


class Sheet(NamedTuple):
    """The rows of a text file, of one sheet of a workbook, or of a flattened statement."""

    name: str  # for messages: the file, and its sheet
    rows: list[Row]
    delimiter: str = ","


class HeaderRow(NamedTuple):
    """Where a sheet's header is, and what it says."""

    start: int  # the sheet's rows before this one are the preamble
    body: int  # the first row after the header
    cells: list[str]
    contents: Contents
    tickers: list[str]  # each column's symbol, where the header has a row of them


def sheet_of_records(name: str, records: Sequence[tuple[int, dict[str, str]]]) -> Sheet:
    """From each record's line and its values by header. Columns that are all empty are dropped."""
    names = list(dict.fromkeys(key for _, values in records for key, v in values.items() if v))
    rows = [(line, [values.get(key, "") for key in names]) for line, values in records]
    return Sheet(name, [(records[0][0], names), *rows])


def split_text(text: str, name: str, delimiter: str, limit: int | None = None) -> Sheet:
    """The rows that are not empty, or the first `limit` of them."""
    return Sheet(name, list(islice(read_rows(text, name, delimiter), limit)), delimiter)


def read_rows(text: str, name: str, delimiter: str) -> Iterator[Row]:
    """The one reader of delimited text. It passes over empty rows, code fences and `sep=`."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            joined = "".join(cells)
            # An unclosed quote swallows the rows after it into one cell.
            if reader.line_num > line and _holds_later_rows(cells, delimiter):
                raise Unusable(f"{name}:{line}: a quote opens here and is not closed on this row")
            if joined.strip() and not joined.startswith(("```", "sep=")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise Unusable(f"{name}:{line}: a quote is not closed, or not a table ({error})") from None


def _lines(text: str) -> Iterator[str]:
    """One at a time, since `io.StringIO` would copy the text at four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _holds_later_rows(cells: list[str], delimiter: str) -> bool:
    later_lines = (line for cell in cells for line in cell.split("\n")[1:])
    return any(re.search(rf"{re.escape(delimiter)}\S", line) for line in later_lines)


def read_sheets(content: bytes, name: str) -> dict[str, Sheet]:
    """Each visible sheet of an .xlsx workbook, with formulas at their saved values."""
    from openpyxl import load_workbook

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True):
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some writers state too few rows
                    cells = ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())
                    rows = [row for row in enumerate(cells, 1) if "".join(row[1]).strip()]
                    sheets[sheet.title] = Sheet(f"{name}[{sheet.title}]", rows)
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise Unusable(f"{name}: the workbook is damaged ({error})") from None
    return sheets


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time(0):
        return value.date().isoformat()
    if isinstance(value, float | int) and "%" in (cell.number_format or ""):
        return f"{value * 100:.10f}%"
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # A stored 1.234 must not be taken for 1,234 written the German way.
        return repr(value) + "0" * bool(re.search(r"\.\d{3}$", repr(value)))
    return "" if value is None else str(value)
