import pytest

from marginwatch.files.market.history import read_histories


@pytest.fixture(scope="session")
def real_history(shared_data):
    files = {
        "SPX": "history/SPX_yfinance_multiheader.csv",
        "VIX": "history/VIX_cboe.csv",
        "AAPL": "history/AAPL_yahoo.csv",
        "VIX9D": "volatility/VIX9D_cboe.csv",
        "GME": "extremes/GME_unsplit_2002_2021.csv.gz",
    }
    return {
        symbol: read_histories(f"{symbol}={shared_data / name}")[0]
        for symbol, name in files.items()
    }
