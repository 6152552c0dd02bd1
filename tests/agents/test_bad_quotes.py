"""Bad quotes and real jumps, from the feed to the call. Prices are QuantLib's."""

from datetime import date

import msgspec
import pytest
from pytest import approx

from marginwatch.agents.intake import IntakeAgent
from marginwatch.core.market.market import MarketData
from marginwatch.core.market.state import MarketState
from marginwatch.schemas.codec import validate
from marginwatch.schemas.config import Config
from marginwatch.schemas.journal import GuardState
from tests.house import osi
from tests.quantlib import Option
from tests.stream.small_house import event, last_margins, of_type, opening, replayed, tick

EXPIRY, DAYS = date(2024, 4, 19), 36
STRIKES = range(88, 112, 2)
PUT = osi("ACME", EXPIRY, "P", 92)


def quote(seconds, symbol=PUT, **fields):
    return event("price", seconds, symbol=symbol, **fields)


def fair(strike, spot=100, volatility=0.3):
    return Option("P", strike, DAYS, spot, volatility).value()


def chain(seconds, spot=100, volatility=0.3, half_width=0.02, strikes=STRIKES, **fields):
    prices = {osi("ACME", EXPIRY, "P", one): fair(one, spot, volatility) for one in strikes}
    return [
        quote(seconds, symbol, bid=price - half_width, ask=price + half_width, **fields)
        for symbol, price in prices.items()
    ]


async def outcome(*events, strikes=STRIKES):
    """For 5,000 short puts with enough collateral: the put's marks by time, the calls, and all."""
    held = [{"symbol": PUT, "quantity": -5000}]
    book = [
        event("collateral", account="a", cash=1.8e6),
        event("positions", account="a", positions=held),
    ]
    results = await replayed([*opening(), *chain(0, strikes=strikes), *book, *events])
    updates = of_type(results, "margin_update")
    marks = {one["ts"][14:19]: -one["net_asset_value"] / 5e5 for one in updates}
    return marks, of_type(results, "margin_call"), results


@pytest.mark.parametrize("strikes", [STRIKES, [88, 92, 96]], ids=["full", "thin"])
@pytest.mark.parametrize(
    "bad",
    [
        {"bid": 0.05, "ask": 10},
        {"bid": 0.7, "ask": 3.4},
        {"bid": 0, "ask": 0},
        {"bid": 0, "ask": 0, "price": 7},
        {"bid": 0, "ask": 0, "iv": 0.9},
        {"bid": 9, "ask": 8},
        {"bid": 0, "ask": 12},
        {"bid": 0.3, "ask": 0},
        {"bid": -1, "ask": -1},
        {"bid": 8, "ask": 8.1},
        {"bid": 0, "ask": 0.01},
        {"price": 8},
        {"price": 500},
        {"iv": 3},
        {"iv": 30},
        {"bid": fair(92) - 0.02, "ask": fair(92) + 0.02, "underlying_price": 130},
    ],
    ids=str,
)
async def test_a_bad_quote_brings_no_call(bad, strikes):
    events = [quote(30, **bad), tick(40, "ACME", 100), *chain(60, strikes=strikes)]
    marks, calls, results = await outcome(*events, strikes=strikes)
    requirements = [one["requirement"] for one in of_type(results, "margin_update")]
    assert not calls
    assert requirements == approx([requirements[0]] * len(requirements), rel=0.01)
    assert list(marks.values()) == approx([fair(92)] * len(marks), abs=0.005)


@pytest.mark.parametrize(
    "spoilt",
    [
        {"price": 0.49},
        {"price": -1},
        {"price": "N/A"},
        {"iv": 0},
        {"iv": 12},
        {"iv": -99999},
        {"underlying_price": 0},
        {"underlying_price": 1e99},
    ],
    ids=str,
)
async def test_one_bad_field_does_not_spoil_a_bid_and_an_ask(spoilt):
    events = [tick(60, "ACME", 91), quote(60, bid=6.9, ask=7.1, **spoilt)]
    marks, calls, results = await outcome(*events, strikes=[88, 92, 96])
    assert marks["01:00"] == approx(7, abs=0.005) and calls and not of_type(results, "rejected")


async def test_a_field_that_is_not_a_number_is_ignored():
    raw = msgspec.json.encode(quote(60, bid=0.9, ask=0.94, iv=7)).replace(b":7", b":NaN")
    marks, _, _ = await outcome(raw, strikes=[92])
    assert marks["01:00"] == approx(0.92)


async def test_the_last_good_surface_stands_through_an_outage():
    zeros = [one | {"bid": 0, "ask": 0} for one in chain(60)]
    marks, calls, results = await outcome(*zeros, tick(120, "ACME", 85))
    assert marks["02:00"] == approx(fair(92, 85), rel=0.002) and calls
    assert "the last good ones stand" in " ".join(last_margins(results)["a"]["warnings"])


@pytest.mark.parametrize(("seconds", "flagged"), [(60, False), (200, True)])
async def test_quotes_that_outrun_a_quiet_underlying_are_flagged(seconds, flagged):
    _, _, results = await outcome(*chain(seconds, spot=99))
    assert ("newer quotes" in " ".join(last_margins(results)["a"]["warnings"])) == flagged


async def test_a_silent_chain_is_flagged_too():
    _, _, results = await outcome(tick(1000, "ACME", 99))
    assert "have no recent quote" in " ".join(last_margins(results)["a"]["warnings"])


@pytest.mark.parametrize("strikes", [STRIKES, [88, 92, 96], [92]], ids=["full", "thin", "lone"])
@pytest.mark.parametrize("half_width", [0.02, 1])
async def test_a_real_volatility_spike_gets_through_at_once(half_width, strikes):
    spike = chain(30, volatility=0.9, half_width=half_width, strikes=strikes)
    marks, calls, results = await outcome(*spike, tick(33, "BOLT", 40), strikes=strikes)
    assert marks["00:30"] == approx(fair(92, volatility=0.9), rel=0.01)
    assert calls and not of_type(results, "rejected")


async def test_one_series_that_jumps_is_believed_once_it_has_stayed_there():
    jump = [quote(30, bid=3, ask=3.1), quote(31, bid=3.05, ask=3.15)]
    marks, _, _ = await outcome(*jump, tick(36, "ACME", 100))
    assert 3.05 <= marks["00:36"] <= 3.15
    marks, calls, _ = await outcome(*jump, *chain(32))
    assert max(marks.values()) < 1 and not calls


async def test_a_quote_that_rejoins_its_neighbours_is_used_at_once():
    marks, _, _ = await outcome(quote(30, bid=3, ask=3.1), quote(40, bid=3, ask=3.1), *chain(50))
    assert marks["00:40"] >= 3 and marks["00:50"] == approx(fair(92), abs=0.005)


@pytest.mark.parametrize("bad", [{"bid": 8, "ask": 8.1}, {"bid": 1, "ask": 4.5}], ids=str)
async def test_a_quiet_lone_series_is_guarded_too(bad):
    events = [quote(1200, **bad), *chain(1201, strikes=[92])]
    marks, calls, _ = await outcome(*events, strikes=[92])
    assert max(marks.values()) < 1.02 and not calls


async def test_a_spike_counts_even_if_only_the_bids_show_it():
    stubs = [one | {"ask": 6 * one["bid"]} for one in chain(30, volatility=0.9)]
    marks, calls, _ = await outcome(*stubs)
    assert marks["00:30"] >= fair(92, volatility=0.9) - 0.02 and calls


async def test_a_chain_of_one_cent_offers_is_an_outage():
    offers = [one | {"bid": 0, "ask": 0.01} for one in chain(30)]
    marks, _, _ = await outcome(*offers, tick(300, "ACME", 100))
    assert min(marks.values()) > 0.9


async def test_a_crash_that_the_quotes_show_before_the_tick_counts_once():
    marks, _, _ = await outcome(*chain(30, 85, 0.6), tick(31, "ACME", 85))
    assert marks["00:31"] == approx(fair(92, 85, 0.6), rel=0.005)


async def test_a_crash_that_only_the_quotes_report_counts():
    marks, calls, _ = await outcome(*chain(30, 85, 0.6, underlying_price=85))
    assert marks["00:30"] == approx(fair(92, 85, 0.6), rel=0.005) and calls


@pytest.mark.parametrize("fields", [{"iv": 0.3}, {"bid": 0, "ask": 0}], ids=str)
async def test_a_jump_in_a_quiet_underlyings_stated_price_needs_a_second_quote(fields):
    first, second = (quote(at, underlying_price=70, **fields) for at in (600, 601))
    marks, _, _ = await outcome(first, second)
    assert marks["10:00"] < 1 and marks["10:01"] == approx(22, abs=0.01)


async def test_a_far_off_quote_that_nothing_confirms_is_reported():
    marks, _, results = await outcome(quote(30, bid=8, ask=8.1), tick(300, "ACME", 100))
    assert marks["05:00"] == approx(fair(92), abs=0.005)
    assert "far-off quote" in of_type(results, "rejected")[0]["reason"]


async def test_spreads_that_stay_wide_become_the_market():
    wide = [one for seconds in (30, 90, 150) for one in chain(seconds, 100, 0.33, 0.3)]
    marks, _, _ = await outcome(*wide)
    assert marks["00:30"] == approx(fair(92), abs=0.03)
    assert marks["02:30"] == approx(fair(92, volatility=0.33), abs=0.02)


async def test_quotes_may_run_ahead_of_their_tick():
    marks, _, results = await outcome(*chain(30, 95, strikes=[92]), tick(30, "ACME", 95))
    assert marks["00:30"] == approx(fair(92, 95), abs=0.02) and not of_type(results, "rejected")


async def test_a_restarted_intake_goes_on_with_the_quotes_that_it_held():
    intake, spike = IntakeAgent(Config()), chain(30, volatility=0.9)
    for one in [*opening(), *chain(0), *spike[:5]]:
        await intake.handle("feed", validate(one))
    market, guards = (
        msgspec.json.decode(msgspec.json.encode(state), type=kind)
        for state, kind in ((intake.market.state(), MarketState), (intake.guards, GuardState))
    )
    for agent in (intake, IntakeAgent(Config(), MarketData.restore(market), guards)):
        passed = [len(await agent.handle("feed", validate(one))) for one in spike[5:]]
        assert passed == [0, 7, 1, 1, 1, 1, 1]


def steady(*symbols):
    prices = {"SPX": 5000, "SPY": 500, "ACME": 100, "BOLT": 40}
    return [tick(60 * minute, one, prices[one]) for minute in range(5) for one in symbols]


async def values(symbol, *events):
    """With one unit held, the account's value is the price."""
    held = event("positions", account="a", positions=[{"symbol": symbol, "quantity": 1}])
    results = await replayed([*opening(), held, *events])
    return {one["ts"][14:19]: one["net_asset_value"] for one in of_type(results, "margin_update")}


@pytest.mark.parametrize(
    "bad",
    [
        {"bid": 0.01, "ask": 199_999},
        {"bid": 60, "ask": 101},
        {"bid": 99, "ask": 112},
        {"bid": 120, "ask": 90},
        {"bid": 0, "ask": 0},
        {"bid": 0, "ask": 100},
        {"bid": 99.99, "ask": 100.01, "price": 80},
        {"price": 95},
    ],
    ids=str,
)
async def test_a_bad_quote_of_an_underlying_moves_nothing(bad):
    events = [*steady("ACME"), quote(250, "ACME", **bad), *steady("BOLT"), tick(300, "ACME", 100)]
    assert set((await values("ACME", *events)).values()) == {100}


async def test_an_underlyings_spread_that_stays_wide_becomes_the_market():
    found = await values("ACME", *(quote(at, "ACME", bid=92, ask=102) for at in (10, 70, 130)))
    assert found == {"00:00": 100, "02:10": 97}


@pytest.mark.parametrize(
    ("others", "witnesses"),
    [
        (["SPY"], [tick(300, "SPY", 450)]),
        (["ACME", "BOLT"], [tick(300, "ACME", 92), tick(300, "BOLT", 33)]),
        ([], [quote(300, osi("SPXW", EXPIRY, "P", 4500), iv=0.3, underlying_price=4501)]),
        ([], [tick(300.01, "SPX", 4500)]),
    ],
    ids=["its fund", "the market", "a quote", "itself"],
)
async def test_a_real_gap_on_a_steady_feed_needs_only_a_witness(others, witnesses):
    gap = [tick(300, "SPX", 4500), *witnesses, event("clock_tick", 330)]
    found = await values("SPX", *steady("SPX", *others), *gap)
    assert found["05:00"] == 4500


class TestNegativeFuture:
    def book(self, price=0.5):
        return [
            *opening(),
            event("instrument", symbol="OIL", kind="future", multiplier=1000, expiry="2024-03-20"),
            tick(0, "OIL", price),
            event("positions", account="a", positions=[{"symbol": "OIL", "quantity": 100}]),
        ]

    async def test_a_confirmed_price_counts_with_a_warning(self):
        ticks = [tick(600, "OIL", -3), tick(601, "OIL", -3.1), tick(1700, "OIL", -37.63)]
        margin = last_margins(await replayed(self.book() + ticks))["a"]
        assert margin["net_asset_value"] == -3_813_000 and margin["expected_shortfall"] > 1e5
        assert "not listed with `negative_prices`" in " ".join(margin["warnings"])

    async def test_it_settles_there(self):
        ticks = [tick(600, "OIL", -3), tick(601, "OIL", -3.1)]
        results = await replayed(
            [*self.book(), *ticks, event("day_close", 25e3, date="2024-03-14")]
        )
        assert last_margins(results)["a"]["settled"] == -360_000

    @pytest.mark.parametrize(("start", "prices"), [(0.5, [-3]), (0.5, [0, 0]), (75, [-1, -1])])
    async def test_a_lone_one_or_a_placeholder_does_not(self, start, prices):
        ticks = [tick(60 + at, "OIL", price) for at, price in enumerate(prices)]
        results = await replayed(self.book(start) + ticks)
        assert last_margins(results)["a"]["net_asset_value"] == 0
        assert len(of_type(results, "rejected")) == len(prices)

    async def test_its_options_stay_priced(self):
        put = osi("LO", date(2024, 3, 19), "P", 5)
        events = [
            *self.book(10)[:-1],
            event("option_class", root="LO", underlying="OIL"),
            quote(0, put, bid=0.2, ask=0.22),
            event("positions", account="a", positions=[{"symbol": put, "quantity": -1}]),
            tick(600, "OIL", -30),
            tick(601, "OIL", -30.5),
        ]
        margin = last_margins(await replayed(events))["a"]
        assert margin["net_asset_value"] == approx(-35_500, rel=1e-3) and not margin["unpriced"]
