import json
import re
from datetime import date
from pathlib import Path

from tests.simulated_markets import history, shocks

SAMPLE = Path(__file__).parent.parent / "files" / "samples" / "scenario_set_v1.mws"


def test_it_shows_each_factors_fit_source_and_scale_factor(marginwatch):
    text = marginwatch("scenarios", SAMPLE).stdout
    assert "100 simulated and 4 stress scenarios, 4 names, as of 2019-12-13" in text
    assert re.search(r"ABC +stock .* SPX +1\.0\d .* borrowed from SPX", text)
    assert re.search(r"curve:level +500\* +0\.080", text)
    assert re.search(r"October 1987 +-24\.6%", text)
    assert "IPO: 5 days of history" in text
    assert "from a version 1 set" in text


def test_it_shows_variances_nine_day_pivots_volumes_and_replays(marginwatch, tmp_path):
    for seed, symbol in enumerate(("SPX", "ABC")):
        one = history(symbol, shocks(seed, 300) / 100, last=date(2020, 6, 12))
        rows = (
            f"{day},{close},{1e6 / close}" for day, close in zip(one.dates, one.closes, strict=True)
        )
        (tmp_path / f"{symbol}.csv").write_text("\n".join(["Date,Close,Volume", *rows]))
    marginwatch("calibrate", "SPX.csv", "ABC.csv", "-o", "set", cwd=tmp_path)
    text = marginwatch("scenarios", tmp_path / "set").stdout
    assert re.search(r"ABC +2020-06-12 +1\d\.\d% +1\d\.\d%", text)
    assert re.search(r"9d +9d +9d +1m", text)
    assert re.search(r"ABC +\$1,000,000", text)
    assert re.search(r"March 2020 +\S+%\* +\S+%\*", text)
    line = json.loads(marginwatch("scenarios", tmp_path / "set", "--json").stdout.splitlines()[1])
    assert (line["replayed"], line["variance_day"]) == (["March 2020"], "2020-06-12")


def test_its_csv_is_a_set_again(marginwatch, tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text(marginwatch("scenarios", SAMPLE, "--csv").stdout)
    assert path.read_text().startswith("SPX,SPX:1m:25,SPX:1m:50,")
    assert marginwatch("scenarios", path, "--csv").stdout == path.read_text()
    assert "supplied by the user" in marginwatch("scenarios", path).stdout


def test_a_file_that_is_no_set(marginwatch, tmp_path):
    (tmp_path / "notes.txt").write_text("SPX\nup a bit\n")
    done = marginwatch("scenarios", tmp_path / "notes.txt", status=2)
    assert "line 2: 'up a bit' under SPX is not a number" in done.stderr
