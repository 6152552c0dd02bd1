"""`marginwatch margin` and `grids`, as a user runs them."""

import csv
import json
import tomllib

import msgspec
import pytest
from pytest import approx

from marginwatch.schemas.config import Config
from tests.quantlib import Option


@pytest.fixture
def small(tmp_path):
    (tmp_path / "book.csv").write_text(
        "account,symbol,quantity\n[red]A,SPX,-10\n[red]A,ZZZ,1\nB,SPX,1\n"
    )
    (tmp_path / "SPX.csv").write_text("Date,Close\n2023-04-06,3990\n2023-04-10,4000\n")
    (tmp_path / "set.csv").write_text("SPX\n0.0953101798\n" + "0\n" * 99)  # up 10% once
    return tmp_path, ("margin", "book.csv", "--market", "SPX.csv", "--scenarios", "set.csv")


def test_json_gives_one_update_an_account(marginwatch, small):
    folder, command = small
    first, second = map(json.loads, marginwatch(*command, "--json", cwd=folder).stdout.splitlines())
    assert (first["type"], first["account"], second["account"]) == ("margin_update", "[red]A", "B")
    assert (first["expected_shortfall"], first["liquidation_cost"]) == (4000, 8)
    assert (first["requirement"], first["unpriced"]) == (44_008, ["ZZZ"])


def test_the_explanation_is_printed(marginwatch, small):
    folder, command = small
    printed = marginwatch(*command, cwd=folder).stdout
    for expected in ("[red]A: firm account", "44,008.00", "SPX +10.0%", "Unpriced: ZZZ"):
        assert expected in printed


def test_a_missing_file_is_one_clear_line(marginwatch, small):
    folder, command = small
    (folder / "SPX.csv").unlink()
    (line,) = marginwatch(*command, status=2, cwd=folder).stderr.splitlines()
    assert "SPX.csv" in line


def test_the_whole_stressed_chain_is_priced(marginwatch, shared_data, tmp_path):
    chain, history = (
        shared_data / "chains/cboe_quotedata_SPX_2020-03-22.dat",
        shared_data / "history",
    )
    rows = list(csv.reader(chain.read_text().splitlines()[3:]))
    mids = {
        row[at]: (float(row[at + 3]) + float(row[at + 4])) / 2 for row in rows for at in (1, 12)
    }
    book, scenarios = tmp_path / "book.csv", tmp_path / "spx.set"
    book.write_text("account,symbol,quantity\n" + "".join(f"A,{symbol},-1\n" for symbol in mids))
    marginwatch(
        "calibrate", f"SPX={history}/SPX_yfinance_multiheader.csv",
        "--implied", f"SPX={history}/VIX_cboe.csv", "--as-of", "2020-03-20", "-o", scenarios,
    )  # fmt: skip
    done = marginwatch(
        "margin",
        book,
        "--market",
        chain,
        "--scenarios",
        scenarios,
        "--as-of",
        "2020-03-20",
        "--json",
    )
    margin = json.loads(done.stdout)
    assert (len(mids), margin["unpriced"]) == (19_000, [])
    assert margin["net_asset_value"] == approx(-100 * sum(mids.values()), rel=0.01)


def test_grids_measure_the_spread_in_volatility(marginwatch, tmp_path):
    """Every quote is 19% bid and 21% offered, so each bucket's half spread is one point."""
    lines = [
        "underlying,underlying_last,optionroot,type,expiration,quotedate,strike,bid,ask,volume"
    ]
    vega = 0
    for strike in (3900, 4000, 4100):
        for side, name in (("C", "call"), ("P", "put")):
            bid, ask = (Option(side, strike, 60, 4000, v).value() for v in (0.19, 0.21))
            vega += 10 * 100 * (ask - bid) / 2
            symbol = f"SPXW230609{side}{strike * 1000:08d}"
            lines.append(f"SPX,4000,{symbol},{name},2023-06-09,2023-04-10,{strike},{bid},{ask},10")
    (tmp_path / "chain.csv").write_text("\n".join(lines))
    printed = tomllib.loads(marginwatch("grids", tmp_path / "chain.csv").stdout)
    measured = msgspec.convert(printed, Config).liquidation.classes["spx"]
    assert measured.vega_grid[1][2] == approx(0.01, abs=1e-4)
    assert measured.vega_grid[0] == Config().liquidation.vega_grid[0]  # unquoted
    assert measured.vega_notional == approx(vega, rel=0.01)

    (tmp_path / "VIX.csv").write_text("Date,Close\n2023-04-06,18\n2023-04-10,19\n")
    calm = marginwatch("grids", tmp_path / "chain.csv", "--vix", tmp_path / "VIX.csv", status=2)
    assert "below 30" in calm.stderr


def test_the_usage_line_names_only_the_positions(marginwatch):
    assert marginwatch("margin", "--help").stdout.splitlines()[0].rstrip("}").endswith("POSITIONS")
