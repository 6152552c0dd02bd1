"""The real downloads. Expected figures are those that the folder's own notes give."""

import csv
import json
from datetime import UTC, datetime

import pytest

from marginwatch import api
from marginwatch.files.books.positions import read_books
from marginwatch.files.market.chains import read_chain_days
from marginwatch.files.market.history import read_histories
from marginwatch.files.market.rates import read_curve_history
from marginwatch.schemas.ledger import Positions


def test_history_and_curves(shared_data):
    for path in [*shared_data.glob("history/*"), *shared_data.glob("intraday/*")]:
        (history,) = read_histories(str(path))
        assert history.symbol in path.name.split("_")
        assert (history.closes > 0).all()
        assert history.warnings == ()
    curve = read_curve_history(shared_data / "rates/treasury_par_1990_2024.csv")
    assert curve.dates[[0, -1]].astype(str).tolist() == ["1990-01-02", "2024-12-31"]
    assert read_curve_history(shared_data / "rates/treasury_par_2025.csv").par_yields.shape == (
        131,
        14,
    )


@pytest.mark.parametrize(
    ("name", "days", "series", "spot"),
    [
        ("cboe_quotedata_SPX_2011-01-24.csv", 1, 1920, 1290.59),
        ("cboe_quotedata_SPX_2020-03-22.dat", 1, 19000, 2304.92),
        ("cboe_quotedata_SPX_2023-09-14.csv", 1, 19920, 4505.10),
        ("cboe_quotedata_SPY_2023-09-14.csv", 1, 7292, 450.81),
        ("yfinance_SPX_2026-01-30_close.csv", 1, 17107, 6939.03),
        ("hod_SPXW_2018-01_02.csv", 40, 14438, None),
        ("datashop_eodcalcs_VIX_2016-06-01.csv", 1, 724, None),
    ],
)
def test_chains(shared_data, name, days, series, spot):
    found = read_chain_days(shared_data / "chains" / name)
    assert (len(found), sum(len(day.strikes) for day in found)) == (days, series)
    assert spot is None or found[0].spot == pytest.approx(spot, rel=5e-4)


@pytest.mark.parametrize(
    ("pattern", "quantities"),
    [
        ("fidelity*", [-2, 2, 200]),
        ("tastytrade*", [-3]),
        ("schwab*", [1, 100, 100]),
        ("fixml*", [-10, 20]),
        ("ibkr*", [-1, 1, 1, 1, 17, 100, 100, 2000]),
    ],
)
def test_positions(shared_data, pattern, quantities):
    (path,) = shared_data.glob(f"positions/{pattern}")
    books = [e for e in read_books(path, datetime.now(UTC)) if isinstance(e, Positions)]
    assert sorted(line.quantity for book in books for line in book.positions) == quantities


@pytest.fixture(scope="module")
def real_set(shared_data, marginwatch, tmp_path_factory):
    path, history = tmp_path_factory.mktemp("real") / "set", shared_data / "history"
    marginwatch(
        *("calibrate", history / "SPX_yfinance_multiheader.csv", "--as-of", "2018-02-01"),
        *("--implied", f"SPX={history / 'VIX_cboe.csv'}", "-o", path),
    )
    return path


def test_a_book_is_valued_at_the_quoted_mids(shared_data, real_set):
    chains = sorted(shared_data.glob("chains/*2023-09-14.csv"))
    market = api.load_market(*chains, shared_data / "rates/treasury_par_1990_2024.csv")
    held = {"SPXW231020P04400000": -2, "SPY231020C00460000": -2, "SPY231215P00430000": 2}
    margin = api.Book(held, market, api.load_scenarios(real_set)).margin()
    value = 0
    for path in chains:
        for cells in csv.reader(path.read_text().splitlines()[4:]):
            for at in (1, 12):  # the call's symbol and the put's; the bid and ask follow each
                value += held.get(cells[at], 0) * 50 * (float(cells[at + 3]) + float(cells[at + 4]))
    assert (margin.net_asset_value, margin.unpriced) == (pytest.approx(value, rel=0.001), [])


def test_short_puts_through_5_february_2018(shared_data, real_set, marginwatch, save):
    book = save("account,symbol,quantity\nputs,SPXW180228P02650000,-100\n")
    chain = shared_data / "chains/hod_SPXW_2018-01_02.csv"
    lines = marginwatch("replay", book, chain, "--scenarios", real_set).stdout.splitlines()
    events = [json.loads(line) for line in lines]
    margins = {e["ts"][:10]: e for e in events if e["type"] == "margin_update"}
    assert "rejected" not in {event["type"] for event in events}
    assert len(margins) == 40
    assert margins["2018-02-05"]["risk_charge"] > 1.5 * margins["2018-02-01"]["risk_charge"]
    assert margins["2018-02-05"]["requirement"] > 2.5 * margins["2018-02-01"]["requirement"]
