import json
import re

import pytest

from tests.simulated_markets import history, shocks, write_history


@pytest.fixture
def folder(tmp_path):
    returns = shocks(1) / 100
    returns[-5] = -0.25
    write_history(tmp_path, history("SPX", returns))
    (tmp_path / "book.csv").write_text("account,symbol,quantity\n<b>desk,SPX,1000\n")
    return tmp_path


def test_json_has_a_line_an_account(marginwatch, folder):
    done = marginwatch("backtest", "SPX.csv", "--from", "2019-12-01", "--json", cwd=folder)
    long, short = map(json.loads, done.stdout.splitlines())
    assert (long["account"], short["account"], long["days"]) == ("SPX long", "SPX short", 8)
    assert (long["var_exceedances"], long["margin_exceedances"]) == (2, 2)  # both span the crash
    assert short["margin_exceedances"] == 0
    assert long["kupiec_p"] < 0.05 and long["mean_margin"] > 0 and long["peak_to_trough"] >= 1


def test_the_table_and_a_report_that_needs_nothing_else(marginwatch, folder):
    done = marginwatch(
        *("backtest", "SPX.csv", "--positions", "book.csv", "--from", "2019-12-01"),
        *("--html", "report.html"),
        env={"MARGINWATCH_SCENARIOS_COUNT": "2000"},
        cwd=folder,
    )
    assert re.search(r"<b>desk +8 +2 \(25.00%\) +2 \(25.00%\)", done.stdout)
    page = (folder / "report.html").read_text()
    assert page.count("<svg") == 1 and page.count('<circle class="past-margin"') == 2
    assert "&lt;b&gt;desk" in page and "<b>desk" not in page
    assert "scenarios.count = 2000" in page
    assert not re.search(r"<script|src=|https?:|url\(|\bnan\b", page)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--from 2019-12-01 --to 2019-01-01", "is after --to"),
        ("--restrike 2019-12-02", "needs a file of positions"),
    ],
)
def test_bad_usage(marginwatch, folder, arguments, message):
    done = marginwatch("backtest", "SPX.csv", *arguments.split(), cwd=folder, status=2)
    assert message in done.stderr
