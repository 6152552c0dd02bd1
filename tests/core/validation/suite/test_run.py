"""The suite on simulated prices, whose losses can be worked out by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from marginwatch.core.calendar import add_business_days
from marginwatch.core.history import ChainDay, FuturesHistory
from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.validation.cycle import daily_sets
from marginwatch.core.validation.past_market import PastMarket, close_of
from marginwatch.core.validation.suite.option_prices import ChainPrices, SurfacePrices
from marginwatch.core.validation.suite.option_source import OptionSource
from marginwatch.core.validation.suite.run import SuitePrices, run_suite
from marginwatch.core.validation.suite.verdicts import suite_verdicts
from marginwatch.core.validation.surface_history import SurfaceHistory
from marginwatch.schemas.config import Config
from marginwatch.schemas.errors import Unusable
from marginwatch.schemas.ledger import Position, Positions
from marginwatch.schemas.reference import Account
from marginwatch.schemas.symbols import parse_option
from tests.simulated_markets import flat_curves, history, quick_settings, shocks

CONFIG = Config(scenarios=quick_settings())
SPX = history("SPX", shocks(1) / 100, first_close=3000)
CLOSES = dict(zip(SPX.dates.tolist(), SPX.closes.tolist(), strict=True))
SOURCES = gather([SPX], CONFIG.scenarios)
MONDAY, TUESDAY, WEDNESDAY = (date(2019, 12, day) for day in (2, 3, 4))
EXPIRIES = [TUESDAY, date(2019, 12, 11), date(2019, 12, 23), date(2020, 1, 3), date(2020, 1, 13)]
STRIKES = np.round(CLOSES[MONDAY], -1) + np.arange(-400, 400, 5)


def black(spot, strike, volatility, days, is_call):
    total = volatility * np.sqrt(days / 365)
    d1 = np.log(spot / strike) / total + total / 2
    call = spot * ndtr(d1) - strike * ndtr(d1 - total)
    return np.maximum(call - np.where(is_call, 0, spot - strike), 0)


def listed_chain(day, volatility=lambda expiry: 0.2, spot=None):
    spot = spot or CLOSES[day]
    rows = [(e, k, c) for e in EXPIRIES if e > day for k in STRIKES for c in (True, False)]
    expiries, strikes, is_call = map(np.array, zip(*rows, strict=True))
    days = np.array([(expiry - day).days for expiry in expiries])
    mids = black(spot, strikes, np.array(list(map(volatility, expiries))), days, is_call)
    absent = np.full(len(rows), np.nan)
    expiries = expiries.astype("datetime64[D]")
    return ChainDay(
        "SPX", day, spot, expiries, strikes, is_call, 0.99 * mids, 1.01 * mids, absent, absent, mids
    )


def flat_surface(closes=SPX, volatility=0.2):
    factors = np.tile([volatility, 0, 0, 0, 0], (len(closes.dates), 1))
    return SurfaceHistory("SPX", closes.dates, factors)


def struck(prices, curve=None):
    past = PastMarket(SOURCES, curve, CONFIG.scenarios, "SPX")
    day = OptionSource(prices, past).strike([MONDAY, TUESDAY, WEDNESDAY])
    return day, {name.name: strategy for name, strategy in day.strategies.items()}


def monitor_of(day, quantities):
    (scenarios,) = daily_sets(SOURCES, CONFIG.scenarios, "SPX", [MONDAY], 0)
    monitor, ts = Monitor(CONFIG, scenarios), close_of(MONDAY)
    positions = [Position(symbol=symbol, quantity=size) for symbol, size in quantities.items()]
    account = Account(ts=ts, account="A", member="M", kind="firm")
    monitor.apply_all([*day.events, account, Positions(ts=ts, account="A", positions=positions)])
    return monitor


def run(prices, sources=SOURCES, **options):
    result = run_suite(sources, prices, CONFIG, **{"first": MONDAY, "last": MONDAY} | options)
    return {track.account: track for track in result.tracks.values()}, result


def test_a_loss_is_the_change_in_the_same_series_mid_with_the_chains_own_spot():
    before, after = 1.004 * CLOSES[MONDAY], 0.99 * CLOSES[MONDAY]
    chains = [listed_chain(MONDAY, spot=before), listed_chain(WEDNESDAY, lambda _: 0.25, after)]
    held = struck(ChainPrices(chains, SPX))[1]["hedged 30d 25-delta put"]
    (symbol, contracts), (_, shares) = held.quantities.items()
    put, total = parse_option(symbol), 0.2 * np.sqrt(32 / 365)
    assert (put.root, put.expiry, put.is_call) == ("SPXW", date(2020, 1, 3), False)
    assert put.strike == pytest.approx(before * np.exp(total**2 / 2 - total * ndtri(0.75)), abs=2.6)
    assert 100 * contracts * before == pytest.approx(10e6)
    delta = ndtr(-np.log(before / put.strike) / total - total / 2)
    assert shares == pytest.approx(100 * contracts * delta)
    fall = black(before, put.strike, 0.2, 32, False) - black(after, put.strike, 0.25, 30, False)
    assert held.loss == pytest.approx(100 * contracts * fall + shares * (before - after))


def test_an_expiring_series_settles_at_its_own_close():
    prices = ChainPrices([listed_chain(MONDAY), listed_chain(WEDNESDAY)], SPX)
    name = "expiring 50-delta " + ("call" if CLOSES[TUESDAY] > CLOSES[MONDAY] else "put")
    held = struck(prices)[1][name]
    ((symbol, contracts),) = held.quantities.items()
    _, expiry, is_call, strike = parse_option(symbol)
    premium = black(CLOSES[MONDAY], strike, 0.2, 1, is_call)
    assert expiry == TUESDAY
    assert held.loss == pytest.approx(100 * contracts * (premium - abs(CLOSES[TUESDAY] - strike)))


@pytest.mark.parametrize("curve", [None, flat_curves(np.full(601, 0.05))])
def test_the_monitor_finds_a_hedged_calendar_without_delta_or_vega(curve):
    day, strategies = struck(SurfacePrices(flat_surface(), SPX), curve)
    calendar = monitor_of(day, strategies["hedged 91d/365d 25-delta put calendar"].quantities)
    leg = monitor_of(day, strategies["365d 25-delta put"].quantities).margin("A").greeks
    greeks = calendar.margin("A").greeks
    assert abs(greeks.vega) < 0.001 * leg.vega and abs(greeks.delta) < 0.001 * -leg.delta


def test_each_direction_has_the_monitors_margin_and_opposite_losses():
    chains = [listed_chain(MONDAY), listed_chain(WEDNESDAY)]
    day, strategies = struck(ChainPrices(chains, SPX))
    held = strategies["30d 1x2 25/10-delta put spread"]
    tracks, _ = run(SuitePrices({"SPX": chains}))
    for direction, sign in (("long", 1), ("short", -1)):
        quantities = {symbol: sign * size for symbol, size in held.quantities.items()}
        track = tracks[f"{direction} 30d 1x2 25/10-delta put spread"]
        charged = monitor_of(day, quantities).margin("A").risk_charge
        assert track.margin == pytest.approx([charged], abs=0.02)
        assert track.losses == pytest.approx([sign * held.loss], abs=5)


def test_an_option_that_expires_worthless_exceeds_no_var_though_its_mids_are_noisy():
    chain = listed_chain(MONDAY)
    chain.asks[:] *= 1 + 0.04 * (chain.strikes % 15 == 0)
    tracks, _ = run(SuitePrices({"SPX": [chain, listed_chain(WEDNESDAY)]}))
    side = "put" if CLOSES[TUESDAY] > CLOSES[MONDAY] else "call"
    for delta in (25, 50):
        track = tracks[f"long expiring {delta}-delta {side}"]
        assert track.losses == pytest.approx(track.value_at_risk, abs=0.05)
        assert not track.beyond_var.any()


def test_a_twist_between_expiries_that_the_model_lacks_fails_the_calendars():
    days = [add_business_days(date(2019, 11, 14), count) for count in range(20)]
    chains = [
        listed_chain(day, lambda expiry, at=at: 0.2 + 0.1 * (expiry.day == 13) * (at // 2 % 2))
        for at, day in enumerate(days)
    ]
    _, result = run(SuitePrices({"SPX": chains}), first=date(2019, 11, 25), last=None)
    found = {v.family: v.verdict for v in suite_verdicts(result.tracks) if v.direction == "both"}
    assert found["hedged calendars within a pivot"] == "fails"
    assert found["expiring outrights"] == "within"


def test_missing_days_holidays_and_repeated_chains_are_left_out_and_named():
    chains = [listed_chain(date(2019, 11, day)) for day in (19, 20, 22, 25, 26, 27, 29)]
    chains.append(replace(chains[-2], date=date(2019, 11, 28), spot=1.0))  # Thanksgiving
    chains[3] = replace(chains[2], date=date(2019, 11, 25))
    tracks, result = run(SuitePrices({"SPX": chains}), first=date(2019, 11, 1))
    assert [day.day for day in tracks["long 30d straddle"].dates.tolist()] == [20, 22, 26]
    notes = "\n".join(result.notes)
    assert "repeat the last: 2019-11-25, 2019-11-28" in notes
    assert (
        "left out 2 closes with no prices then or two closes later: 2019-11-21, 2019-11-25" in notes
    )


def test_a_leg_that_loses_its_bid_counts_but_one_with_no_quote_is_left_out():
    later = listed_chain(WEDNESDAY)
    later.bids[later.is_call] = 0
    later.asks[~later.is_call] = np.nan
    tracks, result = run(SuitePrices({"SPX": [listed_chain(MONDAY), later]}))
    assert "long 30d 25-delta call" in tracks and "long 30d 25-delta put" not in tracks
    assert any("because a leg had no price" in note for note in result.notes)


def test_an_expiry_that_two_classes_share_is_not_used():
    chain = listed_chain(MONDAY)
    shared = np.where(
        chain.expiries == np.datetime64("2019-12-23"), "2020-01-03", chain.expiries.astype(str)
    )
    chains = [replace(chain, expiries=shared.astype("datetime64[D]")), listed_chain(WEDNESDAY)]
    (symbol,) = struck(ChainPrices(chains, SPX))[1]["30d 50-delta call"].quantities
    assert parse_option(symbol).expiry == date(2020, 1, 13)


def test_skipping_days_changes_no_days_margin():
    prices, period = (
        SuitePrices({}, [flat_surface()]),
        {"first": date(2019, 11, 26), "last": WEDNESDAY},
    )
    daily, some = (run(prices, every=n, **period)[0]["short 30d straddle"] for n in (1, 4))
    assert some.dates.astype(str).tolist() == ["2019-11-26", "2019-12-03"]
    assert np.array_equal(some.margin, daily.margin[::4])


def test_a_day_before_2000_keeps_its_time_to_expiry_and_its_holiday():
    old = history("SPX", shocks(1) / 100, last=date(1997, 12, 31), first_close=900)
    eve, end = date(1997, 11, 26), date(1997, 12, 1)  # Thanksgiving lies between
    sources = gather([old], CONFIG.scenarios)
    source = OptionSource(
        SurfacePrices(flat_surface(old), old), PastMarket(sources, None, CONFIG.scenarios, "SPX")
    )
    day = source.strike([eve, date(1997, 11, 28), end])
    assert day.day == date(2000, 11, 22)
    held = day.strategies["outrights", "30d 50-delta call"]
    ((symbol, contracts),) = held.quantities.items()
    call, (before, after) = (
        parse_option(symbol),
        old.closes[np.isin(old.dates.tolist(), [eve, end])],
    )
    assert (call.expiry - day.day).days == 30
    fall = black(before, call.strike, 0.2, 30, True) - black(after, call.strike, 0.2, 25, True)
    assert held.loss == pytest.approx(100 * contracts * fall)
    tracks, _ = run(SuitePrices({}, [flat_surface(old)]), sources, first=eve, last=eve)
    assert tracks["long 30d 50-delta call"].dates.tolist() == [eve]


def test_futures_lose_what_their_own_contracts_do():
    expiries = np.datetime64(TUESDAY) + 30 * np.arange(9)
    prices = 50 + np.cumsum(shocks(2, 601 * 9).reshape(601, 9), axis=0) / 10
    prices[SPX.dates == np.datetime64(MONDAY), 2] = -5
    prices[SPX.dates == np.datetime64(WEDNESDAY), 7] = np.nan
    before, after = prices[np.isin(SPX.dates.tolist(), [MONDAY, WEDNESDAY])]
    falls = 10_000 * (before - after)
    tracks, _ = run(SuitePrices({}, futures=[FuturesHistory("CL", SPX.dates, expiries, prices)]))
    expected = {  # the first contract expires within the horizon, so the second is month 1
        "short month 1 future": -falls[1],
        "long month 2/6 spread": falls[2] - falls[6],
        "long month 1/3 equal-value spread": falls[1] * before[3] / before[1] - falls[3],
    }
    for name, loss in expected.items():
        assert tracks[name].losses == pytest.approx([loss], abs=0.01)
    assert not tracks.keys() & {"long month 7 future", "long month 1/2 equal-value spread"}


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (SuitePrices({}), "give daily chains in --implied, or --surface, or --futures"),
        (SuitePrices({"SPX": [listed_chain(MONDAY)]}), "both then and two closes later"),
        (SuitePrices({"NDX": [listed_chain(MONDAY)]}), "NDX need a history of its own"),
    ],
)
def test_what_the_suite_cannot_test(prices, message):
    with pytest.raises(Unusable, match=message):
        run(prices)
