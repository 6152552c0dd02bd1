"""The real downloads. Expected figures are those that the folder's own notes give."""

from datetime import UTC, datetime

import pytest

from marginwatch.files.chains import read_chain_days
from marginwatch.files.history import read_histories
from marginwatch.files.positions import read_books
from marginwatch.files.rates import read_curve_history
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
