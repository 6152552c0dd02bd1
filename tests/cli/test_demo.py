"""The demo: its day is the real one, and its calls come from the model."""

import json
from collections import defaultdict

import pytest
from rich.console import Console

from marginwatch.cli.views.demo_screen import screen, summary
from marginwatch.demo import history
from marginwatch.demo.market import FRIDAY, MINUTES, SimulatedMarket
from marginwatch.demo.on_kafka import _RESULTS
from marginwatch.demo.state import DemoState
from marginwatch.schemas.config import Config


@pytest.fixture(scope="module")
def lines(marginwatch):
    return marginwatch("demo", "--speed", "max", "--json", "--port", "0").stdout.splitlines()


@pytest.fixture(scope="module")
def results(lines):
    by_type = defaultdict(list)
    for result in map(json.loads, lines):
        by_type[result["type"]].append(result)
    return by_type


def test_the_path_goes_through_the_real_day():
    past = history.load()
    assert max(str(one.dates[-1]) for one in [*past.histories, past.vix]) == "2018-02-02"
    market = SimulatedMarket(past.bars)
    spx = [market.price("SPX", minute) for minute in range(MINUTES + 1)]
    assert (spx[0], max(spx), min(spx), spx[-1]) == (2741.06, 2763.39, 2638.17, 2648.94)
    assert (market.price("VIX", FRIDAY), market.price("VIX", MINUTES)) == (17.31, 37.32)


def test_everything_is_priced_and_nothing_rejected(results):
    assert results["rejected"] == []
    assert [update for update in results["margin_update"] if update["unpriced"]] == []
    assert len({update["member"] for update in results["margin_update"]}) == 12


def test_calls_follow_from_the_draws(results):
    calls = [call for call in results["margin_call"] if call["reason"] == "projected_draw"]
    draws = [draw for draw in results["projected_draw"] if draw["group"] == calls[0]["group"]]
    assert draws[0]["amount"] < 0.75 * 7.8e9
    assert calls[0]["ts"] == next(draw["ts"] for draw in draws if draw["amount"] > 6e9 + 1e6)
    for member in {call["member"] for call in calls}:
        assert sum(call["amount"] for call in calls if call["member"] == member) <= 500e6 + 0.005
    assert len(results["fund_increase"]) == 1


def test_the_screen_fits_a_small_terminal(lines):
    state = DemoState()
    for line in lines:
        state.observe(_RESULTS.decode(line))
    console = Console(width=80, record=True)
    console.print(screen(state, Config().fund, 80, 24))
    shown = console.export_text()
    assert len(shown.splitlines()) <= 24
    assert "…" not in shown
    assert all(part in shown for part in ("75%", "90%", "Alder", "Fund increase", "simulated"))
    console.print(summary(state))
    assert "the fund grew by" in console.export_text()


def test_a_bad_speed_is_refused(marginwatch):
    assert "--speed" in marginwatch("demo", "--speed", "0", status=2).stderr
