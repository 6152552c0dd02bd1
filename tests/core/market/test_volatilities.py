"""Where a series' volatility and forward come from."""

import math
from itertools import permutations

import pytest
from pytest import approx

from marginwatch.core.market.reference import Reference
from tests.house import NOW, House, at, fat_tailed, osi
from tests.quantlib import Option


@pytest.fixture
def house():
    house = House(fat_tailed("SPX", "XYZ", "VIX", rows=100))
    house.price("SPX", 100)
    return house


def worth(house, symbol):
    return house.hold({symbol: 10_000}, symbol).net_asset_value / 1e6


def test_a_volatility_stays_with_its_strike_as_the_spot_moves(house):
    option = Option("P", 95, 30, 100, 0.3)
    house.price(put := osi("SPXW", 30, "P", 95), option.value())
    house.price("SPX", 90, ts=at(11, "16:00"))
    assert worth(house, put) == approx(Option("P", 95, 29, 90, 0.3).value())


def test_a_quote_is_solved_against_the_spot_of_its_own_time():
    put, price = osi("SPXW", 30, "P", 95), Option("P", 95, 29, 97, 0.3).value()
    events = [("SPX", 100, 10), ("SPX", 97, 11), (put, price, 11), ("SPX", 90, 12)]
    for order in permutations(events):
        house = House(fat_tailed("SPX", rows=100))
        for symbol, price, day in order:
            house.price(symbol, price, ts=at(day, "16:00"))
            worth(house, put)
        assert worth(house, put) == approx(Option("P", 95, 28, 90, 0.3).value()), order


@pytest.mark.parametrize(
    "quote",
    [None, {"bid": 0, "ask": 9}, {"bid": 5, "ask": 4}, {"price": 1}, {"price": 500}],
    ids=["absent", "no bid", "crossed", "below intrinsic", "above the strike"],
)
def test_a_quote_with_no_solution_borrows_from_its_neighbours(house, quote):
    house.price(osi("SPXW", 30, "C", 100), iv=0.3)
    house.price(osi("SPXW", 30, "C", 108), iv=0.2)
    put = osi("SPXW", 30, "P", 102)
    if quote:
        house.price(put, **quote)
    assert worth(house, put) == approx(Option("P", 102, 30, 100, 0.275).value())
    assert house.margin(put).warnings == ["1 series take their volatility from their neighbours"]


def test_an_unquoted_expiry_borrows_from_those_on_either_side(house):
    house.price(osi("SPXW", 10, "C", 100), iv=0.4)
    house.price(osi("SPXW", 50, "C", 100), iv=0.2)
    assert worth(house, osi("SPXW", 20, "C", 100)) == approx(
        Option("C", 100, 20, 100, 0.35).value()
    )
    assert worth(house, osi("SPXW", 90, "C", 100)) == approx(Option("C", 100, 90, 100, 0.2).value())


def test_another_expirys_smile_is_read_as_many_deviations_out(house):
    for strike, volatility in {81: 0.9, 90: 0.4, 100: 0.2}.items():
        house.price(osi("SPXW", 10, "P", strike), iv=volatility)
    # With four times as long to run, 81 is as far from 100 as 90 was.
    assert worth(house, osi("SPXW", 40, "P", 81)) == approx(Option("P", 81, 40, 100, 0.4).value())


def test_the_last_quote_of_an_expired_series_displaces_no_volatility(house):
    house.price(expiring := osi("SPXW", 1, "C", 100), iv=0.2)
    house.price(expiring, bid=0, ask=0.05, ts=at(11, "16:00"))
    assert worth(house, osi("SPXW", 30, "C", 100)) == approx(Option("C", 100, 29, 100, 0.2).value())


@pytest.mark.parametrize(("root", "underlying"), [("SPXW", "SPX"), ("XYZ", "XYZ")])
def test_parity_gives_the_forward(house, root, underlying):
    """The quotes hold a 3% yield that the monitor is never told of."""
    terms, american = (180, 100, 0.25, 0.05, 0.03), root == "XYZ"
    house.price(underlying, 100)
    house.send("rates", zero_rates={"1y": 0.05})
    for side in "CP":
        for strike in (95, 100, 105):
            house.price(
                osi(root, 180, side, strike),
                Option(side, strike, *terms, american=american).value(),
            )
    expected = Option("P", 80, *terms, american=american).value()
    assert worth(house, osi(root, 180, "P", 80)) == approx(expected, rel=2e-3 if american else 1e-6)


def test_quotes_from_different_markets_are_no_pair(house):
    house.price(osi("SPXW", 30, "C", 100), Option("C", 100, 30, 100, 0.2).value())
    house.price("SPX", 90, ts=at(11, "16:00"))
    house.price(osi("SPXW", 30, "P", 100), Option("P", 100, 29, 90, 0.2).value())
    assert worth(house, osi("SPXW", 30, "C", 100)) == approx(Option("C", 100, 29, 90, 0.2).value())


def test_rates_are_linear_between_tenors_and_flat_beyond(house):
    house.send("rates", zero_rates={"73d": 0.02, "146d": 0.04})
    for days, rate in {30: 0.02, 100: 0.02 + 0.02 * 27 / 73, 200: 0.04}.items():
        house.price(call := osi("SPXW", days, "C", 100), iv=0.2)
        assert worth(house, call) == approx(Option("C", 100, days, 100, 0.2, rate).value())


def test_a_later_tick_with_the_same_stamp_does_not_solve_a_quote_again(house):
    house.price(put := osi("SPXW", 30, "P", 95), Option("P", 95, 30, 100, 0.3).value())
    house.price("SPX", 80)
    assert worth(house, put) == approx(Option("P", 95, 30, 80, 0.3).value())


def test_an_american_put_has_early_exercise_when_only_parity_knows_the_rate(house):
    house.price("XYZ", 100, dividend_yield=-0.05)
    house.price(put := osi("XYZ", 365, "P", 110), iv=0.2)
    assert worth(house, put) == approx(
        Option("P", 110, 365, 100, 0.2, 0, -0.05, american=True).value(), rel=5e-4
    )
    assert worth(house, osi("XYZ", 365, "P", 160)) == approx(60)


def test_a_mini_index_takes_its_parents_yield_and_settlement(house):
    house.price(call := osi("XSP", 1, "C", 9), iv=0.2)
    worth(house, call)
    house.price("SPX", 100, dividend_yield=0.9)
    assert worth(house, call) == approx(Option("C", 9, 1, 10, 0.2, 0, 0.9).value())
    house.send("settlement", at(11, "16:30"), symbol="SPX", date="2023-04-11", price=104)
    assert house.margin(call).net_asset_value == approx(1e6 * 1.4)


@pytest.mark.parametrize("volatility", [3, 8, 10])
def test_a_wild_volatility_on_a_lattice_stays_within_the_spot(house, volatility):
    house.price("XYZ", 100)
    house.send("dividends", symbol="XYZ", dividends=[{"ex_date": "2023-09-01", "amount": 1}])
    house.price(call := osi("XYZ", 730, "C", 100), iv=volatility)
    assert 90 < worth(house, call) <= 100.1
    assert house.margin(call).expected_shortfall < 1e6 * 20


def test_an_older_price_never_replaces_a_newer(house):
    house.price("SPX", 50, ts=at(10, "15:00"))
    house.price(call := osi("SPXW", 30, "C", 100), iv=0.2)
    house.price(call, iv=0.9, ts=at(10, "15:00"))
    assert worth(house, call) == approx(Option("C", 100, 30, 100, 0.2).value())


class TestVix:
    YEARS = (37 - 6.5 / 24) / 365  # AM settled

    def black(self, side, strike, forward):
        return Option(side, strike, 365, forward, 0.9 * math.sqrt(self.YEARS)).value()

    def test_options_are_on_their_own_forward_by_parity(self, house):
        house.price("VIX", 15)
        for side in "CP":
            house.price(osi("VIX", 37, side, 20), self.black(side, 20, 21))
        assert worth(house, osi("VIX", 37, "C", 30)) == approx(self.black("C", 30, 21))

    def test_options_are_on_the_future_of_their_date(self, house):
        house.price("VIX", 15)
        house.price(call := osi("VIX", 37, "C", 20), self.black("C", 20, 21), underlying_price=15)
        house.send(
            "instrument",
            symbol="VXK3",
            kind="future",
            underlying="VIX",
            multiplier=1000,
            expiry="2023-05-17",
        )
        house.price("VXK3", 21)
        assert worth(house, call) == approx(self.black("C", 20, 21))
        assert worth(house, osi("VIX", 37, "P", 18)) == approx(self.black("P", 18, 21))

    def test_with_neither_they_warn(self, house):
        house.price("VIX", 15)
        house.price(call := osi("VIX", 37, "C", 20), iv=0.9)
        assert "no future or quoted forward" in house.hold({call: 1}).warnings[-1]


@pytest.mark.parametrize(
    ("root", "underlying", "american", "session", "physical"),
    [
        ("SPX", "SPX", False, "am", False),
        ("NDXP", "NDX", False, "pm", False),
        ("OEX", "OEX", True, "pm", False),
        ("XEO", "OEX", False, "pm", False),
        ("AAPL", "AAPL", True, "pm", True),
        ("2SPX", "SPX", False, "am", False),
        ("4SPX", "SPX", False, "pm", False),
        ("1AAPL", "AAPL", True, "pm", True),
        ("2AAPL", "AAPL", False, "pm", True),
    ],
)
def test_roots_carry_their_terms(root, underlying, american, session, physical):
    series = Reference().contract(osi(root, NOW.date(), "C", 123.456))
    assert (series.underlying, series.american) == (underlying, american)
    assert (series.session, series.physical, series.units, series.strike) == (
        session,
        physical,
        100,
        123.456,
    )
