import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from marginwatch.core.scenarios.borrowed import shuffled_order
from marginwatch.core.scenarios.scenario_set import LONG_PIVOTS, PIVOTS, ScenarioSet
from marginwatch.files.scenario_sets import read_scenario_set, scenario_set_to_bytes
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import correlated, shocks


def test_stress_rows_come_last():
    scenarios = ScenarioSet.from_columns({"A": [0.01, -0.02, -0.3]}, ["crash"])
    assert (scenarios.count, scenarios.stress_names) == (2, ("crash",))
    assert scenarios.returns("A").tolist() == [0.01, -0.02, -0.3]
    assert "A" in scenarios and "B" not in scenarios


def test_a_caller_cannot_change_the_set():
    given = np.array([0.01, 0.02])
    scenarios = ScenarioSet.from_columns({"A": given})
    given[0] = scenarios.returns("A")[1] = 9
    assert scenarios.returns("A").tolist() == [0.01, 0.02]


def test_the_id_follows_the_content():
    ids = [ScenarioSet.from_columns({"A": [move]}).id for move in (0.01, 0.01, 0.02)]
    assert ids[0] == ids[1] != ids[2]


def test_a_users_set_keeps_the_id_that_release_78ee460_gave_it():
    """Workers compare it with the id in the journal."""
    own = Path(__file__).parents[2] / "promises/releases/78ee460/inputs/own.csv"
    assert read_scenario_set(own).id == "d243fdeb6f7d"


@pytest.mark.parametrize(
    ("column", "version"), [("A:1m:50", 1), ("A:9d:50", 2), ("VX:30d", 2)], ids=str
)
def test_a_file_is_version_2_only_if_an_older_reader_would_misread_it(column, version):
    assert scenario_set_to_bytes(ScenarioSet.from_columns({"A": [0], column: [0]}))[8] == version


def test_an_absent_pivot_does_not_move():
    scenarios = ScenarioSet.from_columns({"A": [0.0], "A:3m:25": [0.2], "B": [0.0]})
    assert scenarios.pivot_moves("A")[:, 0].tolist() == [0, 0, 0, 0.2, 0, 0, 0, 0, 0]
    assert scenarios.pivot_moves("B") is None


def test_missing_long_pivots_take_the_one_year_ones():
    columns = {"A": [0.0], "A:1y:25": [1], "A:1y:50": [2], "A:1y:75": [3], "A:5y:50": [7]}
    moves = ScenarioSet.from_columns(columns).pivot_moves("A")[:, 0]
    assert len(moves) == len(PIVOTS + LONG_PIVOTS)
    assert moves[9:].tolist() == [1, 1, 2, 3, 3, 1, 1, 7, 3, 3, 1, 1, 2, 3, 3]


@pytest.mark.parametrize(
    ("names", "market"),
    [("A NDX SPX", "SPX"), ("A VIX RUT", "RUT"), ("VIX B A", "B"), ("CL:change", None)],
)
def test_the_market_factor(names, market):
    assert ScenarioSet.from_columns(dict.fromkeys(names.split(), (0.0,))).market == market


def test_a_symbol_may_hold_a_colon():
    scenarios = ScenarioSet.from_columns({"/CL:XNYM:change": [-40], "/CL:XNYM:1m:50": [0.1]})
    assert scenarios.symbols == ("/CL:XNYM",)
    assert scenarios.is_absolute("/CL:XNYM")


def test_yield_changes_by_hand():
    columns = {"curve:level": [0.001], "curve:slope": [0.002], "curve:curvature": [0.004]}
    scenarios = ScenarioSet.from_columns(columns | {"curve:decay": [0.5]})
    # At two years x = 1: the slope loads 1 - 1/e = 0.632121, the curvature 0.264241.
    assert scenarios.yield_changes([0, 2])[:, 0] == pytest.approx([0.003, 0.003321206])
    assert ScenarioSet.from_columns({"A": [0.0]}).yield_changes([2]) is None


def test_the_default_is_tied_to_the_market():
    market = shocks(1, 10_000)
    columns = {
        "SPX": [*0.01 * market, -0.2],
        "SPX:1m:50": [*0.1 * correlated(market, -0.8, 2), 0.7],
    }
    scenarios = ScenarioSet.from_columns(columns, ["crash"])
    returns, pivots = scenarios.default_moves("NEW")
    assert returns[:-1].std() == pytest.approx(0.8 * (2 / 252) ** 0.5, rel=0.02)
    assert np.corrcoef(returns[:-1], market)[0, 1] == pytest.approx(0.6, abs=0.03)
    assert np.corrcoef(returns[:-1], pivots[1, :-1])[0, 1] == pytest.approx(-0.8, abs=0.05)
    assert (returns[-1], pivots[1, -1]) == (-0.4, 0.7)
    other = scenarios.default_moves("OTHER")[0]
    assert np.corrcoef(returns[:-1], other[:-1])[0, 1] == pytest.approx(0.36, abs=0.04)


def test_the_default_is_twice_a_wild_market():
    scenarios = ScenarioSet.from_columns({"SPX": 0.07 * shocks(1, 10_000)})
    assert scenarios.default_moves("NEW")[0].std() == pytest.approx(0.14, rel=0.03)


@pytest.mark.parametrize("columns", [{"A": [0.0]}, {"A": [0.0, 0.0]}, {"curve:level": [0.0] * 2}])
def test_the_default_moves_however_poor_the_set(columns):
    returns, _ = ScenarioSet.from_columns(columns).default_moves("NEW")
    assert returns.min() == pytest.approx(-0.8 * (2 / 252) ** 0.5)


def test_the_shuffle_never_changes():
    """Stored sets depend on it."""
    assert shuffled_order("NEW", 8).tolist() == [4, 7, 1, 6, 5, 0, 3, 2]


@pytest.mark.parametrize(
    ("columns", "stress", "message"),
    [
        ({}, [], "at least one column"),
        ({"A": []}, [], "at least one scenario"),
        ({"A": [0.1]}, ["x"], "at least one scenario"),
        ({"A": [0, 0, 0]}, ["x", "x"], "same name"),
        ({"A": [0.1], "B": [0.1, 0.2]}, [], "B has 2 values"),
        ({"A": [0, np.nan]}, [], "nan in scenario 2"),
        ({"A": [-25]}, [], "not a percentage"),
        ({"A": [0], "A:2m:25": [0]}, [], "'A:2m:25' is not a symbol"),
        ({"A": [0], "A:vol": [0]}, [], "'A:vol' is not a symbol"),
        ({"A:1m:25": [0]}, [], "needs a column A"),
        ({"A": [0], "A:change": [0]}, [], "both move"),
        ({"curve:level": [0, 0], "curve:decay": [1, 2]}, [], "same positive number"),
    ],
)
def test_unusable_columns(columns, stress, message):
    with pytest.raises(Unusable, match=message):
        ScenarioSet.from_columns(columns, stress)


def test_reading_a_set_imports_nothing_heavy():
    program = (
        "import sys, marginwatch.files.scenario_sets\n"
        "print([name for name in ('arch', 'pandas', 'scipy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
