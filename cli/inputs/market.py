"""A book in a market at one time, as `margin` and `compare` both take it."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...files.hints import Hints
    from ...schemas.fields import Message


def read_book_in_market(
    positions: Path, market: Sequence[str], as_of: str | None, hints: "Hints"
) -> list["Message"]:
    """The first event bears the valuation time."""
    from ...files.books.positions import read_books
    from ...files.market.snapshot import read_market
    from ...files.tables.dates import parse_as_of

    events = read_market(market, parse_as_of(as_of) if as_of else None, hints)
    return events + read_books(positions, events[0].ts, hints, declared=events)
