import pytest

from marginwatch.files.market.history import read_histories


@pytest.fixture(scope="session")
def real_history(shared_data):
    files = {"SPX": "SPX_yfinance_multiheader.csv", "VIX": "VIX_cboe.csv"}
    return {
        symbol: read_histories(str(shared_data / "history" / name))[0]
        for symbol, name in files.items()
    }
