"""Any mix of users' files as one stream of events, for `replay` and `publish`."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import NamedTuple

from ..core.calendar import new_york_day
from ..schemas import codec
from ..schemas.errors import Unusable
from ..schemas.fields import Message
from ..schemas.ledger import Collateral, Positions, Trade
from ..schemas.operations import DayClose
from ..schemas.prices import Price, Rates
from ..schemas.reference import Account, ReferenceEvent
from .books.default_reference import as_defaults
from .books.position_rows import Holdings
from .books.positions import collateral_events, snapshot_events, snapshots_of, undeclared
from .books.trades import Fill, read_fills, trade_events
from .hints import NO_HINTS, Hints
from .inputs import Lines
from .market.quotes import table_prices, warn_of_unquoted
from .market.ticks import (
    chain_feed,
    close_feed,
    curve_feed,
    curve_times,
    series_feed,
    warn_of_cut,
    within,
)
from .sources import Sources, read_sources

_EARLIEST = datetime(1971, 1, 2, tzinfo=UTC)  # events are refused before 1971
# The order of events with one time.
_REFERENCE, _OPENING, _ORDINARY, _BACKDATED, _CLOSING = range(5)


class _Entry(NamedTuple):
    place: tuple[datetime, int]
    source: str
    event: Message | None  # None for a malformed line
    line: bytes | None = None


def read_events(
    arguments: Sequence[str], hints: Hints = NO_HINTS
) -> Iterator[tuple[str, Message | bytes]]:
    """Each event with its source, such as `day.jsonl:12`, merged by time.

    JSON Lines give their bytes, in their own order and even if malformed: rejecting is the
    stream's job. Only a line's encoding and capitals are mended. An unusable table raises here,
    before any event is given.
    """
    sources = read_sources(arguments, hints)
    streams = sources.lines + sources.arriving
    tables = [sources.chains, sources.series, sources.curves, sources.quotes, sources.books]
    if len(streams) == 1 and not any(tables):
        return streams[0]
    merged = heapq.merge(*_feeds(sources), key=lambda entry: entry.place)
    return ((source, line or event or b"") for _, source, event, line in merged)


def _rank(event: Message) -> int:
    if isinstance(event, ReferenceEvent):
        return _REFERENCE
    if isinstance(event, DayClose):
        return _CLOSING
    return _OPENING if isinstance(event, Rates) else _ORDINARY


def _placed(feed: Iterable[tuple[str, Message]]) -> list[_Entry]:
    return [_Entry((event.ts, _rank(event)), source, event) for source, event in feed]


def _placed_lines(lines: Lines) -> Iterator[_Entry]:
    """A malformed line stays next to the one before it."""
    place = (_EARLIEST, _REFERENCE)
    for source, line in lines:
        event = None
        with suppress(Unusable):
            event = codec.decode(line)
            place = (event.ts, _rank(event))
        yield _Entry(place, source, event, line)


def _first_events(entries: Iterator[_Entry]) -> list[_Entry]:
    """From a pipe, only as far as is needed to learn when it starts."""
    head = []
    while (not head or head[-1].event is None) and (more := list(islice(entries, 1))):
        head += more
    return head


def _feeds(sources: Sources) -> list[Iterable[_Entry]]:
    files = [list(_placed_lines(lines)) for lines in sources.lines]
    pipes = [(_first_events(pipe), pipe) for pipe in map(_placed_lines, sources.arriving)]
    known = [e.event for entries in files + [head for head, _ in pipes] for e in entries if e.event]
    books = [Holdings(table) for table in sources.books]
    fills = {book: read_fills(book) for book in books if book.table.layout == "trades"}
    fill_times = [fill.ts for own in fills.values() for fill in own]
    trade_times = [*filter(None, fill_times), *(e.ts for e in known if isinstance(e, Trade))]

    session = _session_times(sources)
    priced = session + [event.ts for event in known if isinstance(event, Price)]
    start = _start(priced + trade_times + [event.ts for event in known], sources)
    end = max(priced + trade_times) if priced and not pipes else None
    # A snapshot includes the trades of its own instant, so the opening one may have to come sooner.
    trades_at_start = bool(pipes) or None in fill_times or start in trade_times
    opening = start - timedelta(microseconds=trades_at_start)

    feeds: list[Iterable[_Entry]] = [*files, *(chain(head, rest) for head, rest in pipes)]
    declared: list[Message] = [event for event in known if isinstance(event, ReferenceEvent)]
    for book in books:
        reference = as_defaults(undeclared(book.reference(opening), declared), book.table)
        declared += reference
        feeds.append(_placed((book.table.name, event) for event in reference))
        timed = _book_feed(book, fills.get(book), declared, opening, start)
        feeds.append(_after_their_accounts(timed, declared, start))
    feeds += [_placed(curve_feed(*curve, start, end)) for curve in sources.curves]
    history, closes = _history_feeds(sources, start, end)
    feeds += history
    for table in sources.quotes:
        prices = sorted(table_prices(table, start), key=lambda priced: priced[1].ts)
        feeds.append(_placed((table.where(row), price) for row, price in prices))
    warn_of_unquoted(sources.chains)
    feeds.append(_placed(chain_feed(sources.chains, start)))
    if not pipes and not any(isinstance(event, DayClose) for event in known):
        feeds.append(_placed(close_feed(session + closes)))
    return feeds


def _session_times(sources: Sources) -> list[datetime]:
    """Those of the tables that a user means to replay, as opposed to daily history."""
    times = [chain.ts for chain in sources.chains if chain.ts]
    times += [ts for _, series in sources.series if series.intraday for ts in series.times]
    for table in sources.quotes:
        if "date" in table:
            times += [moment.at(table.hints.zone) for moment in set(table.dates())]
    return times


def _book_feed(
    book: Holdings,
    fills: list[Fill] | None,
    declared: Sequence[Message],
    opening: datetime,
    start: datetime,
) -> list[tuple[str, Message]]:
    table = book.table
    if fills is None:
        return [
            (table.name, event)
            for ts, rows in snapshots_of(book).items()
            for event in snapshot_events(book, None, rows, declared, ts or opening)
        ]
    cash = [(table.name, event) for event in collateral_events(book, book.accounts, opening)]
    return cash + [(table.where(row), trade) for row, trade in trade_events(book, fills, start)]


def _start(times: list[datetime], sources: Sources) -> datetime:
    """Daily history and curves run for decades, so they set the start only when alone."""
    times = (
        times
        or [series.times[0] for _, series in sources.series]
        or [curve_times(curve)[0] for _, curve in sources.curves]
    )
    return max(min(times), _EARLIEST) if times else datetime.now(UTC)


def _after_their_accounts(
    events: list[tuple[str, Message]], declared: Sequence[Message], start: datetime
) -> list[_Entry]:
    """An account's book waits for its `account` event, or the stream would reject it."""
    opened: dict[str, datetime] = {}
    for event in declared:
        if isinstance(event, Account):
            opened[event.account] = min(event.ts, opened.get(event.account, event.ts))
    entries = []
    for source, event in events:
        assert isinstance(event, Trade | Positions | Collateral)
        rank = _ORDINARY if isinstance(event, Trade) else _OPENING
        if event.ts < start:  # sent first, it would be reported by itself, wholly unpriced
            rank = _BACKDATED
        place = (max(event.ts, start, opened[event.account]), rank)
        entries.append(_Entry(place, source, event))
    return sorted(entries, key=lambda entry: entry.place)


def _history_feeds(
    sources: Sources, start: datetime, end: datetime | None
) -> tuple[list[list[_Entry]], list[datetime]]:
    """The feeds, and the times of the daily closes in them. None replaces a chain's own spot."""
    chained = {(c.underlying, new_york_day(c.ts or start)) for c in sources.chains if c.spot > 0}
    feeds, closes, cut = [], [], {}
    for table, series in sources.series:
        places = list(range(len(series.times)))
        if not series.intraday:
            times = {at: max(series.times[at], start) for at in within(series.times, start, end)}
            cut[table.name] = max(cut.get(table.name, 0), len(places) - len(times))
            places = [at for at in times if (series.symbol, new_york_day(times[at])) not in chained]
            closes += times.values()
        feeds.append(_placed(series_feed(table, series, places, start)))
    for name, days in cut.items():
        warn_of_cut(name, days)
    return feeds, closes
