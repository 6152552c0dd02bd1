"""A short position in a squeeze has a margin that follows it, and that converges."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from marginwatch.core.margin.monitor import Monitor
from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.core.scenarios.history.calibration_data import gather
from marginwatch.core.scenarios.scenario_set import ScenarioSet
from marginwatch.core.validation.backtest import backtest
from marginwatch.core.validation.books import UnitBooks
from marginwatch.core.validation.past_market import close_of
from marginwatch.files.scenario_sets import read_scenario_set
from marginwatch.schemas.config import Config
from marginwatch.schemas.config.scenarios import ScenarioSettings
from marginwatch.schemas.ledger import Position, Positions
from marginwatch.schemas.prices import Price
from marginwatch.schemas.reference import Account
from tests.simulated_markets import garch_returns, history, quick_settings, shocks

VERSION_1 = Path(__file__).parents[2] / "files/samples/scenario_set_v1.mws"
BEFORE, PEAK, LAST = date(2021, 1, 12), date(2021, 1, 27), date(2021, 1, 29)


@pytest.fixture(params=["simulated", "real"])
def squeeze(request):
    """The market and a stock called GME, which is squeezed from 13 January 2021."""
    if request.param == "real":
        real = request.getfixturevalue("real_history")
        return [real["SPX"], real["GME"]]
    returns = garch_returns(5, 700, 3e-4, 0.1, 0.0, 0.8, 4)
    returns[-14:] = [0.4, 0.3, -0.1, 0.2, 0.1, 0.2, 0.5, 0.3, 0.6, 0.9, -0.6, 0.5, -0.3, -0.8]
    last = date(2021, 2, 2)
    return [history("SPX", shocks(1, 700) / 100, last), history("GME", returns, last)]


def through_the_backtest(histories, settings, days):
    sources, books = gather(histories, settings), UnitBooks(histories, settings)
    result = backtest(sources, books, Config(scenarios=settings), first=days[0], last=days[-1])
    return next(track.margin for track in result.tracks if track.account == "GME short")


def calibrated_afresh(histories, settings, days):
    charges = []
    for day in days:
        monitor, ts = Monitor(Config(), calibrate(histories, settings, as_of=day)), close_of(day)
        monitor.apply(Price(ts=ts, symbol="GME", price=100))
        monitor.apply(Account(ts=ts, account="A", member="M", kind="firm"))
        short = [Position(symbol="GME", quantity=-10_000)]
        monitor.apply(Positions(ts=ts, account="A", positions=short))
        charges.append(monitor.margin("A").risk_charge)
    return np.array(charges)


@pytest.mark.parametrize("charges_of", [through_the_backtest, calibrated_afresh])
def test_a_million_short_in_a_squeeze(squeeze, charges_of):
    days = [day for day in squeeze[1].dates.tolist() if BEFORE <= day <= LAST]
    charges = charges_of(squeeze, ScenarioSettings(), days)
    rising = charges[: days.index(PEAK) + 1]
    assert (np.diff(rising) > 0).all()
    assert rising[-1] > 2 * rising[0]
    assert 1e6 < charges[-1] < 10e6
    (with_more,) = charges_of(squeeze, ScenarioSettings(count=100_000), [LAST])
    assert with_more == pytest.approx(charges[-1], rel=0.1)


def test_the_bound_holds_after_the_scale_factor_and_a_rescale():
    spx = history("SPX", np.resize([1, -1], 1000) * np.repeat([0.04, 0.01], 500))
    stock = history("ABC", np.append(np.resize([0.05, -0.05], 999), 2.0))
    settings = quick_settings(largest_multiple=2.5)
    monthly = calibrate([spx, stock], settings, as_of=date(2019, 11, 29))
    assert np.abs(monthly.without_scale_factors().returns("ABC")[:-4]).max() < np.log(2)
    for scenarios in (monthly, calibrate([spx, stock], settings, previous=monthly)):
        moves = scenarios.returns("ABC")[:-4]
        assert np.exp([moves.min(), moves.max()]) == pytest.approx([0.4, 2.5])
        assert scenarios.warning("ABC") is None


def test_the_default_moves_are_bounded():
    wild = history("SPX", 0.3 * shocks(1))
    scenarios = calibrate([wild, history("IPO", np.zeros(5))], quick_settings())
    own = ScenarioSet.from_columns({"SPX": 0.5 * shocks(1, 2004)})
    for moves in (
        scenarios.returns("IPO"),
        *(one.default_moves("X")[0] for one in (scenarios, own)),
    ):
        assert np.exp(np.abs(moves[:-4]).max()) == pytest.approx(10)


def test_an_older_set_keeps_an_absurd_move_and_warns_of_it():
    stored = read_scenario_set(VERSION_1)
    assert stored.warning("ABC") is None
    factors = stored.record.factors | {"ABC": replace(stored.record.factors["ABC"], scale=1.0)}
    columns = {**stored.stored_columns, "ABC": np.append(np.log(101), np.zeros(103))}
    for scenarios in (
        ScenarioSet(columns, replace(stored.record, factors=factors)),
        ScenarioSet.from_columns({"ABC": columns["ABC"]}),
    ):
        assert scenarios.returns("ABC")[0] == np.log(101)
        assert "up 10,000%" in scenarios.warning("ABC")
