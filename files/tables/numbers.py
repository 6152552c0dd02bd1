"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from ...schemas.errors import Unusable

MISSING = frozenset({"", ".", "-", "--", "—", "–", "n/a", "na", "#n/a", "nan", "null", "none"})

# 1,200 or 1.200: twelve hundred in one country, and 1.2 in another.
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_FORMS = {
    ".": re.compile(r"(\d+|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))(\.\d*)?(e[+-]?\d+)?", re.ASCII),
    ",": re.compile(r"(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?(e[+-]?\d+)?", re.ASCII),
}
_UNITS = re.compile(r"us\$|\$|usd|(?<=[\d ])(shares?|shs|contracts?)$")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def _unsigned(cell: str) -> tuple[int, str]:
    """The sign, and the digits with their commas and points."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").replace("–", "-")
    text = _GROUPING.sub("", _UNITS.sub("", text)).strip()
    if text.startswith("(") and text.endswith(")"):
        return -1, text[1:-1].strip()
    if text.endswith("-"):
        return -1, text[:-1].strip()
    if text.startswith(("-", "+")):
        return -1 if text[0] == "-" else 1, text[1:].strip()
    return 1, text


def is_number(cell: str) -> bool:
    _, digits = _unsigned(cell.rstrip("% "))
    return any(form.fullmatch(digits) for form in _FORMS.values())


def parse_number(cell: str, decimal_mark: Callable[[str], str]) -> float:
    """NaN for a missing value. `decimal_mark` is asked only about a cell that reads two ways."""
    if cell.lower() in MISSING or _UNITS.sub("", cell.lower()).strip() == "-":
        return math.nan
    sign, digits = _unsigned(cell)
    if EITHER_WAY.fullmatch(digits):
        mark = decimal_mark(cell)
    else:
        mark = next((mark for mark, form in _FORMS.items() if form.fullmatch(digits)), None)
    if mark is not None and not digits.startswith(("+", "-")):
        value = float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
        if math.isfinite(value):
            return sign * value
    raise Unusable(f"{cell[:40]!r} is not a number")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks shown by those cells that read only one way."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            _, digits = _unsigned(cell.rstrip("% "))
            if not EITHER_WAY.fullmatch(digits):
                marks |= {mark for mark, form in _FORMS.items() if form.fullmatch(digits)}
    return marks
