import json

import pytest

from marginwatch.cli.inputs.model import read_model_inputs
from marginwatch.core.scenarios.history.names import index_days
from marginwatch.files.hints import NO_HINTS
from marginwatch.files.scenario_sets import read_scenario_set
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import correlated, history, shocks, write_history

MARKET = shocks(1)


@pytest.fixture
def folder(tmp_path):
    write_history(tmp_path, history("SPX", MARKET / 100))
    write_history(tmp_path, history("IPO", MARKET[:9] / 50))
    for name in ("VIX", "VIX3M", "implied_series"):
        write_history(tmp_path, history(name, correlated(MARKET, -0.8, 2) / 20, first_close=20))
    return tmp_path


def test_a_monthly_refit_and_then_a_daily_rescale(marginwatch, folder):
    done = marginwatch(
        *("calibrate", "SPX.csv", "NEW=IPO.csv", "--implied", "SPX=VIX.csv", "--seed", 3),
        *("--as-of", "2019-12-08", "-o", "set"),
        cwd=folder,
    )
    assert done.stdout == ""
    assert "NEW: 4 days of history" in done.stderr
    assert "as of 2019-12-06 (refitted, seed 3)" in done.stderr
    done = marginwatch(
        "calibrate", "SPX.csv", "--previous", "set", "--seed", 3, "-o", "set", cwd=folder
    )
    assert "as of 2019-12-13 (rescaled from 2019-12-06" in done.stderr
    assert "SPX: it has no implied volatility after 2019-12-06" in done.stderr
    assert read_scenario_set(folder / "set").symbols == ("SPX", "VIX", "NEW")
    first = json.loads(marginwatch("scenarios", folder / "set", "--json").stdout.splitlines()[0])
    assert (first["symbol"], first["pivots"], first["fit"]["days"]) == ("SPX", "VIX", 500)


@pytest.mark.parametrize(
    ("argument", "underlying", "days"),
    [
        ("SPX=VIX.csv", "SPX", 30),
        ("SPX=VIX3M.csv", "SPX", 91),
        ("VIX3M.csv", "SPX", 91),
        ("VIX6M=implied_series.csv", "SPX", 182),
        ("ABC=implied_series.csv", "ABC", 30),
        ("ABC:9d=implied_series.csv", "ABC", 9),
        ("ABC:1y=implied_series.csv", "ABC", 365),
    ],
)
def test_ways_to_name_a_volatility_index(folder, monkeypatch, argument, underlying, days):
    monkeypatch.chdir(folder)
    (index,) = read_model_inputs([], [argument], None, NO_HINTS).implied[underlying]
    assert index_days(index.symbol) == days


def test_an_unknown_index_needs_its_underlying(folder):
    with pytest.raises(Unusable, match="say whose volatility"):
        read_model_inputs([], [str(folder / "IPO.csv")], None, NO_HINTS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("SPX.csv -o set --as-of yesterday", "expected a date"),
        ("SPX.csv -o absent/set", "there is no folder absent"),
        ("absent.csv -o set", "absent.csv"),
    ],
)
def test_bad_usage(marginwatch, folder, arguments, message):
    assert message in marginwatch("calibrate", *arguments.split(), cwd=folder, status=2).stderr
    assert not (folder / "set").exists()


def test_the_advice_for_two_indices_of_one_tenor_works(marginwatch, folder):
    first = ("calibrate", "SPX.csv", "-o", "set", "--implied", "SPX=VIX.csv", "--implied")
    refusal = marginwatch(*first, "SPX=implied_series.csv", status=2, cwd=folder).stderr
    advice = refusal.split()[-1].replace("FILE", "implied_series.csv")
    marginwatch(*first, advice, cwd=folder)
    assert read_scenario_set(folder / "set").record.factors["SPX"].pivot_source == "VIX, SPX:3M"


def test_a_jump_in_volatility_is_not_taken_for_a_split(tmp_path, caplog):
    path = tmp_path / "levels.csv"
    path.write_text("date,close\n2018-02-02,17\n2018-02-05,34\n")
    read_model_inputs([], [f"ABC:3m={path}"], None, NO_HINTS)
    assert "split" not in caplog.text
