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


def test_strategies_on_a_surface_in_the_table_and_the_report(marginwatch, folder):
    days = [line[:10] for line in (folder / "SPX.csv").read_text().splitlines()[-9:]]
    rows = "".join(f"{day},0.2,0,0.2,0,0\n" for day in days)
    (folder / "factors.csv").write_text(f"date,beta_1,beta_2,beta_3,beta_4,beta_5\n{rows}")
    done = marginwatch(
        *("backtest", "SPX.csv", "--strategies", "--surface", "SPX=factors.csv", "--every", "3"),
        *("--html", "report.html"),
        env={"MARGINWATCH_SCENARIOS_COUNT": "2000"},
        cwd=folder,
    )
    # All six short straddles lose more than their margin on the one day that spans the crash.
    assert re.search(r"\nstraddles +3 +36 .*\n +long .*\n +short +3 +18 +6 \S+ +6 ", done.stdout)
    assert "fitted, not quoted" in done.stderr
    page = (folder / "report.html").read_text()
    assert page.count("<svg") == 15 and "fitted, not quoted" in page
    assert not re.search(r"<script|src=|https?:|url\(|\bnan\b", page)


def real_strategies(marginwatch, shared_data, option, symbol, file, first, last):
    done = marginwatch(
        *("backtest", f"SPX={shared_data}/history/SPX_yfinance_multiheader.csv", "--strategies"),
        *("--implied", f"SPX={shared_data}/history/VIX_cboe.csv", option),
        *(f"{symbol}={shared_data / file}", "--from", first, "--to", last, "--json"),
    )
    return {
        (one["direction"], one["strategy"]): one
        for one in map(json.loads, done.stdout.splitlines())
    }


def test_real_chains_show_short_puts_losing_on_5_february_2018(marginwatch, shared_data):
    file = "chains/hod_SPXW_2018-01_02.csv"
    lines = real_strategies(
        marginwatch, shared_data, "--implied", "SPX", file, "2018-01-29", "2018-02-07"
    )
    put = lines["short", "30d 50-delta put"]
    # SPX fell by 6.1% in two days, so the put on $10m went about $610,000 into the money.
    assert put["worst_day"] == "2018-02-01" and 490_000 < put["worst_loss"] < 650_000


def test_real_vx_spreads_lose_on_5_february_2018(marginwatch, shared_data):
    file = "futures/VX_by_contract_2013_2026.csv.gz"
    lines = real_strategies(
        marginwatch, shared_data, "--futures", "VX", file, "2018-02-01", "2018-02-01"
    )
    # Ten times this is the $1.5m that 108 February against 100 May lost.
    spread = lines["short", "month 1/4 equal-value spread"]
    assert spread["largest_loss"] == pytest.approx(150_000, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--from 2019-12-01 --to 2019-01-01", "is after --to"),
        ("--restrike 2019-12-02", "needs a file of positions"),
        ("--strategies --positions book.csv", "either --strategies or --positions"),
        ("--every 5", "go with --strategies"),
        ("--strategies", "need prices to take their losses from"),
    ],
)
def test_bad_usage(marginwatch, folder, arguments, message):
    done = marginwatch("backtest", "SPX.csv", *arguments.split(), cwd=folder, status=2)
    assert message in done.stderr
