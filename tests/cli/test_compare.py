import json
import re
from pathlib import Path

import numpy as np
import pytest

from marginwatch.files.scenario_sets import read_scenario_set
from tests.simulated_markets import history, shocks, write_history

SAMPLE = Path(__file__).parent.parent / "files" / "samples" / "scenario_set_v1.mws"
AT_ONE_TIME = ("compare", "book.csv", "--market", "market.jsonl")


@pytest.fixture
def folder(tmp_path):
    write_history(tmp_path, history("SPX", shocks(1, 900) / 100 * np.linspace(3, 1, 900)))
    ts = "2019-12-13T16:00:00-05:00"
    events = [
        {"type": "price", "ts": ts, "symbol": "SPX", "price": 3000},
        {"type": "price", "ts": ts, "symbol": "SPXW200117P02850000", "iv": 0.2},
    ]
    (tmp_path / "market.jsonl").write_text("\n".join(map(json.dumps, events)))
    (tmp_path / "book.csv").write_text(
        "account,kind,symbol,quantity\nputs,customer,SPXW200117P02850000,-10\nindex,firm,SPX,100\n"
    )
    return tmp_path


def by_name(done):
    return {line["name"]: line for line in map(json.loads, done.stdout.splitlines())}


def test_volatility_moves_matter_to_short_puts_alone(marginwatch, folder):
    arguments = ("--history", "SPX.csv", "--without", "volatility-moves", "--json")
    lines = by_name(marginwatch(*AT_ONE_TIME, *arguments, cwd=folder))
    assert list(lines) == ["puts", "index", "customer", "firm", "all"]
    assert lines["puts"]["change"] < -0.1
    assert lines["index"]["change"] == 0


def test_scale_factors_come_off_a_finished_set(marginwatch, folder):
    (folder / "free.toml").write_text("[liquidation]\nenabled = false\n")
    arguments = ("--scenarios", SAMPLE, "--without", "scale-factors", "--against", "free.toml")
    index = by_name(marginwatch(*AT_ONE_TIME, *arguments, "--json", cwd=folder))["index"]
    scenarios = read_scenario_set(SAMPLE)
    worst = scenarios.returns("SPX")[:100].min()
    unscaled = worst / scenarios.record.factors["SPX"].scale
    assert index["base"]["expected_shortfall"] == pytest.approx(-3e5 * np.expm1(worst), abs=0.01)
    assert index["other"]["expected_shortfall"] == pytest.approx(
        -3e5 * np.expm1(unscaled), abs=0.01
    )
    assert index["base"]["liquidation_cost"] > index["other"]["liquidation_cost"] == 0


def test_over_history(marginwatch, folder):
    arguments = ("--history", "SPX.csv", "--from", "2019-12-01", "--without", "scale-factors")
    text = marginwatch("compare", *arguments, cwd=folder).stdout
    assert "Other: the default settings, without scale-factors" in text
    assert re.search(r"SPX long +[\d,]+ +[\d,]+ +-[1-9][\d,]* +-[\d.]+%", text)
    assert re.search(r"SPX short +base +[\d,]+ +[\d,]+ +1\.\d", text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--scenarios", SAMPLE), "say how the other run differs"),
        (("--without", "scale-factors"), "either --history or --scenarios"),
        (("--scenarios", SAMPLE, "--without", "variance-floor"), "each needs its own set"),
    ],
)
def test_bad_usage(marginwatch, folder, arguments, message):
    assert message in marginwatch(*AT_ONE_TIME, *arguments, cwd=folder, status=2).stderr


def test_one_market_flag_takes_several_files_and_no_other_flag_does(marginwatch, folder):
    tick, quote = (folder / "market.jsonl").read_text().splitlines()
    (folder / "tick.jsonl").write_text(tick)
    (folder / "quote.jsonl").write_text(quote)
    rest = ("--scenarios", SAMPLE, "--without", "liquidation-cost", "--json")
    whole = marginwatch(*AT_ONE_TIME, *rest, cwd=folder).stdout
    for arguments in (
        ("book.csv", "--market", "tick.jsonl", "quote.jsonl"),
        ("--market=tick.jsonl", "book.csv", "quote.jsonl"),
    ):
        assert marginwatch("compare", *arguments, *rest, cwd=folder).stdout == whole
    stray = marginwatch(*AT_ONE_TIME, "--history", "SPX.csv", "NDX.csv", status=2, cwd=folder)
    assert "NDX.csv" in stray.stderr
