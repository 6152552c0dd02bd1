"""How near the smiles and the marks are to real chains' quotes, and what they cost.

python benchmarks/smile_fit.py CHAIN... [--with OTHER MARKET FILES...]

A file of several days counts on its first day.
"""

import asyncio
import logging
import sys
import time
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from marginwatch.agents.intake import IntakeAgent
from marginwatch.core.arrays import Floats
from marginwatch.core.market.market import MarketData
from marginwatch.core.market.volatility.quotes import Quote
from marginwatch.core.market.volatility.surface import Surface
from marginwatch.core.pricing.options import value
from marginwatch.core.pricing.terms import attach_boundaries
from marginwatch.files.market.chains import read_chains
from marginwatch.files.market.snapshot import read_market
from marginwatch.files.tables.header import read_table
from marginwatch.schemas.config import Config
from marginwatch.schemas.fields import Message
from marginwatch.schemas.prices import Price


class Fit(NamedTuple):
    """Prices of the series that have both a bid and an ask."""

    bids: Floats
    asks: Floats
    on_smile: Floats
    marks: Floats

    def share_within(self, prices: Floats) -> float:
        return float(np.mean((self.bids - 1e-6 <= prices) & (prices <= self.asks + 1e-6)))

    def gap(self, quantities: Floats | float = 1.0) -> float:
        """Between a book's value and its value at the mids, as a share of the latter."""
        mids = (self.bids + self.asks) / 2
        return float(np.sum(quantities * self.marks) / np.sum(quantities * mids) - 1)


def read_first_day(chain: str, others: list[str]) -> list[Message]:
    times = [one.ts for one in read_chains(read_table(Path(chain))) if one.ts]
    return read_market([chain, *others], min(times) if len(set(times)) > 1 else None)


def load(events: list[Message]) -> tuple[MarketData, Surface, list[Quote]]:
    market = MarketData()
    for event in events:
        market.apply(event)
    last = [event for event in events if isinstance(event, Price)][-1]
    underlying = market.reference.underlying_of(last.symbol)
    surface, book = market.open_surface(underlying), market.prices.quote_book(underlying)
    assert book is not None
    surface.solve()
    return market, surface, list(book.quotes())


def measure(surface: Surface, quotes: list[Quote]) -> Fit:
    rows = []
    for quote in quotes:
        if not 0 < quote.bid < quote.ask < np.inf:
            continue
        series = surface.series[surface.add(quote.series)]
        expiry = surface.expiries[series["expiry"]]
        moments = np.array([expiry.expires])
        terms = surface.carry.terms(quote.time, moments, expiry.american, expiry.parity)
        tables, mark = attach_boundaries(terms), series["volatility"]
        strikes = np.array([series["strike"]])
        smile = expiry.smile.at(strikes, expiry.expires)[0] if expiry.smile else mark
        prices = [
            value(series, terms[0], quote.spot, volatility, tables, surface.carry.dividends)
            for volatility in (smile, mark)
        ]
        rows.append((quote.bid, quote.ask, *prices))
    return Fit(*np.array(rows).T)


def refit_milliseconds(market: MarketData, surface: Surface, quotes: list[Quote]) -> list[float]:
    """The median over the expiries, after a quote in the wing and after one at the money."""
    times: list[list[float]] = [[], []]
    for expires in {quote.series.expires for quote in quotes}:
        own = [one for one in quotes if one.series.expires == expires and not one.is_stub]
        own.sort(key=lambda one: abs(one.series.strike - one.spot))
        for place, quote in enumerate(own[-1:] + own[:1]):
            market.apply(replace(quote.event, bid=quote.bid + 0.01, ask=quote.ask + 0.01))
            start = time.process_time()
            surface.solve()
            times[place].append(1000 * (time.process_time() - start))
    return [float(np.median(one)) for one in times]


async def quotes_a_second(events: list[Message]) -> float:
    """Through the guards and into a market, when every series is quoted again."""
    intake, second = IntakeAgent(Config()), timedelta(seconds=1)
    again = [replace(event, ts=event.ts + second) for event in events if isinstance(event, Price)]
    for event in events:
        await intake.handle("", event)
    start = time.process_time()
    for event in again:
        await intake.handle("", event)
    return len(again) / (time.process_time() - start)


def report(chain: str, others: list[str]) -> str:
    events = read_first_day(chain, others)
    market, surface, quotes = load(events)
    fit = measure(surface, quotes)
    wing, money = refit_milliseconds(market, surface, quotes)
    return (
        f"| {Path(chain).name} | {len(fit.bids):,} | {fit.share_within(fit.on_smile):.1%} "
        f"| {fit.share_within(fit.marks):.1%} | {fit.gap():+.2%} "
        f"| {fit.gap(2 / (fit.bids + fit.asks)):+.2%} | {wing:.2f} | {money:.2f} "
        f"| {asyncio.run(quotes_a_second(events)):,.0f} |"
    )


if __name__ == "__main__":
    arguments = sys.argv[1:]
    cut = arguments.index("--with") if "--with" in arguments else len(arguments)
    if not cut:
        sys.exit(__doc__)
    logging.disable(logging.WARNING)  # the real files' quirks
    print(
        "| chain | series | smile within | mark within | one of each | a dollar of each "
        "| refit, wing (ms) | refit, money (ms) | quotes a second |\n|---|" + "--:|" * 8
    )
    for file in arguments[:cut]:
        print(report(file, arguments[cut + 1 :]))
