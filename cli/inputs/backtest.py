"""What `backtest` and `compare` both take to run through history."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ...schemas.errors import Unusable
from .model import ModelInputs, parse_date

if TYPE_CHECKING:
    from ...core.validation.backtest import Backtest
    from ...core.validation.books import Books
    from ...files.hints import Hints
    from ...schemas.config import Config

From = Annotated[
    str | None,
    Option("--from", metavar="DATE", help="The first day; by default, after 500 days of history."),
]
To = Annotated[str | None, Option("--to", metavar="DATE", help="The last day.")]
Restrike = Annotated[
    str | None,
    Option(
        "--restrike",
        metavar="DATE",
        help="The day on which the positions were held. Every day then has that book afresh: the "
        "same time to expiry, strikes relative to the spot, and size in dollars.",
    ),
]


@dataclass(frozen=True)
class Period:
    first: date | None
    last: date | None
    restrike: date | None


def parse_period(
    first: str | None, last: str | None, restrike: str | None, positions: Path | None
) -> Period:
    period = Period(
        parse_date("--from", first), parse_date("--to", last), parse_date("--restrike", restrike)
    )
    if period.first and period.last and period.first > period.last:
        raise Unusable(f"--from {period.first} is after --to {period.last}")
    if period.restrike and positions is None:
        raise Unusable("--restrike needs a file of positions")
    return period


def read_backtest_books(
    positions: Path | None, inputs: ModelInputs, period: Period, config: "Config", hints: "Hints"
) -> "Books":
    from ...core.validation.books import HeldBooks, UnitBooks
    from ...core.validation.past_market import close_of
    from ...files.books.positions import read_books

    if positions is None:
        return UnitBooks(inputs.histories, config.scenarios)
    latest = max(history.dates[-1].item() for history in inputs.histories)
    events = read_books(positions, close_of(period.restrike or latest), hints)
    return HeldBooks(events, period.restrike)


def run_backtest(
    what: str, inputs: ModelInputs, books: "Books", period: Period, config: "Config", seed: int
) -> "Backtest":
    from ...core.validation.backtest import backtest
    from ..views.progress_bar import progress_bar

    with progress_bar(what) as progress:
        return backtest(
            inputs.sources(config.scenarios),
            books,
            config,
            curve=inputs.curve,
            first=period.first,
            last=period.last,
            seed=seed,
            progress=progress,
        )
