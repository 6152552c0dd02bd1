"""A tick to a finished margin update, for an account short a real chain's live series."""

import time
from datetime import date, timedelta

import numpy as np
import QuantLib as ql
from scipy.special import ndtr

from marginwatch.core.engine.full_revaluation import pivot_weights
from marginwatch.core.margin.monitor import Monitor
from marginwatch.files.market.snapshot import read_market
from marginwatch.files.tables.dates import parse_as_of
from marginwatch.schemas.ledger import Position, Positions
from marginwatch.schemas.prices import Price
from marginwatch.schemas.reference import Account, Dividend, Dividends
from marginwatch.schemas.symbols import parse_option

from . import books
from .report import Row, duration

_CHECKED_SCENARIOS = 115  # ours at their worst; QuantLib's own worst hundred are among them


def _tick_seconds(
    chain: str, symbol: str, day: date, threads: int, dividend: float = 0.0
) -> tuple[Monitor, float]:
    files = [books.data(chain), books.data("rates/treasury_par_1990_2024.csv")]
    events = read_market(files, parse_as_of(str(day)))
    ts = events[0].ts
    quoted = [parse_option(event.symbol) for event in events if isinstance(event, Price)]
    positions = [
        Position(symbol=str(one), quantity=-1) for one in quoted if one and one.expiry > day
    ]
    if dividend:
        quarters = [
            Dividend(ex_date=day + timedelta(1 + 91 * n), amount=dividend) for n in range(10)
        ]
        events.append(Dividends(ts=ts, symbol=symbol, dividends=quarters))
    monitor = Monitor(books.config(threads), books.spx_scenarios(day))
    monitor.apply_all([*events, Account(ts=ts, account="A", member="M", kind="firm")])
    monitor.apply(Positions(ts=ts, account="A", positions=positions))
    monitor.report()
    spot = monitor.market.spot(symbol).price

    def tick(run: int) -> None:
        later = ts + timedelta(milliseconds=run + 1)
        monitor.apply(Price(ts=later, symbol=symbol, price=spot * (1 + 1e-4 * (run % 5 + 1))))
        assert monitor.report(), "a tick changes the margin"

    return monitor, books.median_seconds(tick, 30)


def _european(chain: str, day: date) -> list[Row]:
    monitor, ours = _tick_seconds(chain, "SPX", day, threads=2)
    _, alone = _tick_seconds(chain, "SPX", day, threads=1)
    exact, baseline = books.numpy_baseline(monitor, "A")
    count = len(monitor.books["A"].compute_holdings().lines)
    return [
        Row(
            f"A tick, {count:,} SPX series of {day}",
            f"{duration(ours)} on two threads; {duration(alone)} on one ({alone / ours:.2f}×)",
            f"{duration(baseline)}, NumPy and SciPy in every scenario",
            f"{baseline / ours:,.0f} times faster",
            "100, towards 300",
            baseline / ours >= 100,
            books.checked(monitor.margin("A").expected_shortfall, exact, 1e-3),
        )
    ]


def _quantlib_values(sign, strike, years, rate, carry, spots, volatilities):  # noqa: ANN001, ANN202
    """QuantLib counts whole days, so time is scaled to a year, which changes no price."""
    if years <= 0:
        return np.maximum(sign * (spots - strike), 0)
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    spot, volatility = ql.SimpleQuote(1), ql.SimpleQuote(1)
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(volatility), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, (rate - carry) * years, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate * years, count)),
        ql.BlackVolTermStructureHandle(surface),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(int(sign), strike), ql.AmericanExercise(today, today + 365)
    )
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme()))
    values = []
    for price, total in zip(spots.tolist(), (volatilities * years**0.5).tolist(), strict=True):
        spot.setValue(price)
        volatility.setValue(total)
        values.append(option.NPV())
    return np.array(values)


def _american() -> list[Row]:
    day, chain = date(2023, 9, 14), "chains/cboe_quotedata_SPY_2023-09-14.csv"
    monitor, ours = _tick_seconds(chain, "SPY", day, threads=2)
    _, alone = _tick_seconds(chain, "SPY", day, threads=1)
    _, on_lattices = _tick_seconds(chain, "SPY", day, threads=2, dividend=1.6)
    (exposure,) = books.exposures(monitor, "A")
    scenarios, spot, ahead = (
        monitor.scenarios,
        exposure.pricer.priced.spot,
        books.horizon_years(exposure),
    )
    sample = np.argsort(exposure.pnl()[: scenarios.count])[:_CHECKED_SCENARIOS]
    moves = books.market_moves(monitor, exposure)
    spots, factors = spot * np.exp(moves.returns[sample]), np.exp(moves.pivots[:, sample])
    pnl, start = np.zeros(len(sample)), time.perf_counter()
    held = books.held_series(exposure)
    for series, terms, quantity in zip(*held, strict=True):
        sign, strike, volatility = series["sign"], series["strike"], series["volatility"]
        years, rate, carry = terms["years"], terms["rate"], terms["carry"]
        spread = volatility * years**0.5
        delta = ndtr((np.log(spot / strike) + carry * years) / spread + spread / 2)
        now = _quantlib_values(
            sign, strike, years, rate, carry, np.array([spot]), np.array([volatility])
        )
        if years < ahead:  # exercised or not at its expiry, and then shares until the horizon
            at_expiry = spot * np.exp(moves.returns_until(years))
            near = 0.1 * at_expiry.std()
            exercised = np.interp(sign * (at_expiry[sample] - strike), [-near, near], [0, 1])
            later = exercised * sign * (spots - strike)
        else:
            terms_then = sign, strike, years - ahead, rate, carry
            later = sum(
                weight * _quantlib_values(*terms_then, spots, volatility * factor)
                for weight, factor in zip(pivot_weights(years * 365, delta), factors, strict=True)
                if weight
            )
        pnl += 100 * quantity * (later - now)
    baseline = (time.perf_counter() - start) * scenarios.count / (len(sample) + 1)
    return [
        Row(
            f"A tick, {len(held[0]):,} American SPY series of {day}",
            f"{duration(ours)} on two threads; {duration(alone)} on one ({alone / ours:.2f}×); "
            f"{duration(on_lattices)} with quarterly cash dividends",
            f"{duration(baseline)}, QuantLib's fast QdFp, timed on {len(sample)} scenarios",
            f"{baseline / ours:,.0f} times faster",
            "1,000",
            baseline / ours >= 1000,
            books.checked(monitor.margin("A").expected_shortfall, -np.sort(pnl)[:100].mean(), 3e-3),
        )
    ]


def run() -> list[Row]:
    return [
        *_european("chains/cboe_quotedata_SPX_2020-03-22.dat", date(2020, 3, 20)),
        *_european("chains/cboe_quotedata_SPX_2023-09-14.csv", date(2023, 9, 14)),
        *_american(),
    ]
