from datetime import datetime

import pytest

from marginwatch.files.books.positions import read_books
from marginwatch.files.hints import parse_hints
from marginwatch.schemas.ledger import Positions

CLOSE = datetime.fromisoformat("2024-03-14T16:00:00-04:00")


@pytest.fixture
def save(tmp_path):
    def write(content, name="input.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def book_events(save):
    def read(content, *hints, name="input.csv"):
        return read_books(save(content, name), CLOSE, parse_hints(hints))

    return read


@pytest.fixture
def books(book_events):
    """Each account's (symbol, quantity) pairs, from a file with this content."""

    def read(content, *hints, name="input.csv"):
        return {
            event.account: [(line.symbol, line.quantity) for line in event.positions]
            for event in book_events(content, *hints, name=name)
            if isinstance(event, Positions)
        }

    return read
