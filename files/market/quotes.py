"""Chains, curves and tables of prices as the events of the `prices` topic."""

import logging
import math
from collections import defaultdict
from datetime import datetime

import numpy as np

from ...core.arrays import Floats
from ...core.history import CurveHistory
from ...core.scenarios.history.treasury import zero_yields
from ...schemas.errors import Unusable
from ...schemas.prices import Price, Rates
from ..books.accounts import checked
from ..books.position_rows import PositionRows
from ..tables.table import Table, describe_lines
from ..terms import SymbolReader
from .chains import OptionChain

log = logging.getLogger(__name__)


def series_prices(chain: OptionChain, spot: float, ts: datetime) -> list[tuple[int, Price]]:
    """Each quoted series with its line."""
    quotes = {name: values.tolist() for name, values in _usable_quotes(chain).items()}
    prices = []
    for at, (line, option) in enumerate(zip(chain.lines, chain.series, strict=True)):
        if quote := {name: v[at] for name, v in quotes.items() if not math.isnan(v[at])}:
            # An adjusted root such as USO1 is not on 100 shares at this spot.
            if not math.isnan(spot) and not option.root[-1].isdigit():
                quote["underlying_price"] = spot
            try:
                prices.append((line, checked(Price, ts=ts, symbol=str(option), **quote)))
            except Unusable as error:
                raise Unusable(f"{chain.source}:{line}: {error}") from None
    return prices


def _usable_quotes(chain: OptionChain) -> dict[str, Floats]:
    """The bid and ask; else the last price, if the chain has no market at all; else the `iv`."""
    bids, asks, last, ivs = (chain.quotes[name] for name in ("bid", "ask", "price", "iv"))
    offered = (asks > 0) & (bids >= 0)
    traded = (last > 0) & ~offered.any()  # beside a live market, a last sale may be months old
    return {
        "bid": np.where(offered, bids, np.nan),
        "ask": np.where(offered, asks, np.nan),
        "price": np.where(traded, last, np.nan),
        "iv": np.where(
            np.isnan(bids + asks) & ~traded, ivs, np.nan
        ),  # beside 0 and 0, a placeholder
    }


def warn_of_unquoted(chains: list[OptionChain]) -> None:
    """One warning for each file, however many days it holds."""
    lines: dict[str, list[int]] = defaultdict(list)
    closed = {}
    for chain in chains:
        quotes = _usable_quotes(chain)
        unquoted = np.isnan(list(quotes.values())).all(axis=0)
        lines[chain.source] += [chain.lines[at] for at in np.flatnonzero(unquoted)]
        if not np.isnan(quotes["price"]).all():
            closed[chain.source] = chain
    for source in closed:
        log.warning("%s: no series has a bid and an ask, so their last prices count", source)
    for source, own in lines.items():
        if own:
            what = "series with no quote, which take their volatility from their neighbours"
            log.warning("%s", describe_lines(source, sorted(set(own)), what))


def curve_rates(curve: CurveHistory, day: int, ts: datetime) -> Rates:
    """The zero curve that one day's par yields imply."""
    one_day = CurveHistory(
        curve.dates[day : day + 1], curve.tenors, curve.par_yields[day : day + 1]
    )
    zeros = zip(curve.tenors.tolist(), zero_yields(one_day)[0].tolist(), strict=True)
    rates = {_tenor(years): round(rate, 8) for years, rate in zeros if math.isfinite(rate)}
    return checked(Rates, ts=ts, zero_rates=rates)


def _tenor(years: float) -> str:
    return f"{years:g}y" if years >= 1 else f"{round(years * 12, 4):g}m"


def table_prices(table: Table, default: datetime) -> list[tuple[int, Price]]:
    """A price for each row, with that row. Those without a time are at `default`."""
    names = ("bid", "ask", "underlying_price", "iv", "dividend_yield")
    columns = {name: table.numbers(name, 1.0 if name in names[3:] else None) for name in names}
    columns["price"] = table.numbers("price" if "price" in table else "close")
    if table.columns.get("underlying_price") == table.columns.get("price"):  # both are `spot`
        del columns["underlying_price"]
    if table.contents == "positions":  # a broker's export, for its marks
        book = PositionRows(table)
        symbols = {h.row: h.symbol for h in book.lines if book.is_priced_by_the_share(h.row)}
    else:
        reader = SymbolReader(table)
        symbols = {row: reader[row] for row in range(len(table))}
    moments = table.dates() if "date" in table and table.contents == "quotes" else None
    prices, blank = [], []
    first: dict[tuple[str, datetime], tuple[int, Price]] = {}
    for row, symbol in symbols.items():
        fields = {name: float(v[row]) for name, v in columns.items() if not math.isnan(v[row])}
        if "bid" in fields and fields.get("ask", 0) > 0:
            fields.pop("price", None)
        else:
            fields = {name: value for name, value in fields.items() if name not in ("bid", "ask")}
        if "bid" in fields or "price" in fields:
            fields.pop("iv", None)
        elif "iv" not in fields:
            blank.append(row)
            continue
        with table.at(row):
            ts = moments[row].at(table.hints.zone) if moments else default
            price = checked(Price, ts=ts, symbol=symbol, **fields)
        earlier, same = first.setdefault((symbol, ts), (row, price))
        if same != price and not (moments and moments[row].clock):
            raise table.error(row, f"{symbol} has another price on line {table.lines[earlier]}")
        prices.append((row, price))
    table.left_out(blank, "no price")
    if not prices:
        raise Unusable(f"{table.name}: no row has a price")
    return prices
