"""From a history file's volumes to a stock's traded dollars a day."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from marginwatch.core.scenarios.calibration import calibrate
from marginwatch.files.market.history import read_histories
from tests.simulated_markets import history, quick_settings, shocks

SPX, STOCK = history("SPX", shocks(1) / 100), history("ABC", shocks(2) / 50)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Close,Adj Close,Volume\n2024-01-16,10,5,300\n2024-01-17,20,10,", [[3000, np.nan]]),
        ("Date,Price,Vol.\n2024-01-17,20,1.5K\n2024-01-16,10,2M", [[2e7, 3e4]]),
        ("date,symbol,close,volume\n2024-01-16,A,10,3\n2024-01-16,B,20,4", [[30], [80]]),
        (
            "Price,Close,Close,Volume,Volume\nTicker,A,B,B,A\nDate,,,,\n2024-01-16,10,20,4,3",
            [[30], [80]],
        ),
        (
            "timestamp,close,volume\n2024-01-16 10:00,10,1\n2024-01-16 11:00,20,2\n"
            "2024-01-17 10:00,30,3",
            [[50, 90]],
        ),
    ],
    ids=["unadjusted", "abbreviated", "long", "yfinance", "bars"],
)
def test_volumes_are_read(tmp_path, text, expected):
    (tmp_path / "ABC.csv").write_text(text)
    found = [one.dollar_volumes for one in read_histories(str(tmp_path / "ABC.csv"))]
    np.testing.assert_allclose(found, expected)


def test_an_unreadable_volume_costs_only_the_volumes(tmp_path, caplog):
    (tmp_path / "ABC.csv").write_text("Date,Close,Volume\n2024-01-16,10,heavy")
    (found,) = read_histories(str(tmp_path / "ABC.csv"))
    assert (found.closes.tolist(), found.dollar_volumes) == ([10], None)
    assert "'heavy' is not a number; the volumes are left out" in caplog.text


@pytest.mark.parametrize(
    ("recent", "expected"),
    [
        ([1e6] * 55 + [1e10] * 5, 1e6),
        ([1e6] * 15 + [0] * 45, 2.5e5),
        ([1e6] * 15 + [np.nan] * 45, 1e6),
        ([0] * 60, None),
    ],
    ids=["a frenzy", "seldom traded", "gaps", "none"],
)
def test_a_stocks_dollar_volume_is_a_recent_median(recent, expected):
    volumes = np.concatenate([np.full(541, 7.0), recent])
    histories = [replace(one, dollar_volumes=volumes) for one in (SPX, STOCK)]
    scenarios = calibrate(histories, quick_settings())
    assert (scenarios.dollar_volume("ABC"), scenarios.dollar_volume("SPX")) == (expected, None)
    assert calibrate(histories, quick_settings(), as_of=date(2019, 6, 3)).dollar_volume("ABC") == 7
