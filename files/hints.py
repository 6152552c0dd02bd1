"""What a user can say about files that do not say it themselves: the `--map` flag."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from zoneinfo import ZoneInfo

from ..core.calendar import NEW_YORK
from ..schemas.errors import Unusable
from .tables.columns import headers_by_field

_CHOICES = {"dates": ("month-first", "day-first"), "decimal": ("point", "comma")}
_FORMS = [*_CHOICES, "encoding", "zone", "sheet"]


@dataclass(frozen=True)
class Hints:
    """Each counts only where a file leaves the matter open, so one set serves many files."""

    columns: dict[str, str] = field(default_factory=dict)  # a field, and the header that holds it
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    zone: ZoneInfo = NEW_YORK  # of times without an offset
    sheet: str | None = None


NO_HINTS = Hints()


def parse_hints(pairs: Sequence[str] | None) -> Hints:
    """From pairs such as `quantity=Lots` and `dates=day-first`."""
    fields = headers_by_field()
    given: dict[str, str] = {}
    for pair in pairs or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        name = name.lower()
        if not value:
            raise Unusable(f"--map {pair}: expected NAME=VALUE, as in --map quantity=Lots")
        if name not in fields and name not in _FORMS:
            like = get_close_matches(name, [*fields, *_FORMS], 1)
            advice = f"did you mean `{like[0]}`?" if like else "our name comes first: quantity=Lots"
            raise Unusable(f"--map {pair}: nothing is called `{name}`; {advice}")
        if value not in _CHOICES.get(name, (value,)):
            raise Unusable(f"--map {pair}: `{name}` is {' or '.join(_CHOICES[name])}")
        given[name] = value
    try:
        codecs.encode("", given.get("encoding", "utf-8"))
    except (LookupError, TypeError):
        raise Unusable(f"--map: {given['encoding']!r} is not an encoding") from None
    try:
        zone = ZoneInfo(given.get("zone", NEW_YORK.key))
    except (LookupError, ValueError, OSError):
        raise Unusable(f"--map: {given['zone']!r} is not a zone such as Europe/London") from None
    return Hints(
        columns={name: value for name, value in given.items() if name in fields},
        dates=given.get("dates"),
        decimal=given.get("decimal"),
        encoding=given.get("encoding"),
        zone=zone,
        sheet=given.get("sheet"),
    )
