from math import exp, log, tanh

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from marginwatch.core.scenarios.columns import PIVOTS
from marginwatch.core.scenarios.history.chain_pivots import pivot_history
from marginwatch.core.validation.surface_history import SurfaceHistory, fitted_volatility
from marginwatch.files.market.surface_factors import read_surface_history
from marginwatch.schemas.errors import Unusable
from tests.simulated_markets import history

FACTORS = np.array([0.2, -0.05, 0.25, -0.02, -0.01])
HEADER = "Dates,beta_1,beta_2,beta_3,beta_4,beta_5\n"


def test_the_formula_by_hand_on_either_side_of_the_money():
    level, bend = 0.2 - 0.05 / exp(1), -0.02 * (1 - exp(-0.04)) * log(0.05)
    smirk = -0.01 * (1 - exp(-0.216)) * log(0.05)
    expected = [level + 0.05 + bend, level, level - 0.25 * tanh(0.2) + bend + smirk]
    assert fitted_volatility(FACTORS, 0.25, np.exp([-0.1, 0, 0.1])) == pytest.approx(expected)


def test_the_calibration_finds_the_surfaces_own_pivots():
    closes = history("SPX", [0.01, 0.01])
    surfaces = SurfaceHistory("SPX", closes.dates[1:], np.tile(FACTORS, (2, 1)))
    pivots = pivot_history(surfaces.as_chains(closes))

    def delta(ratio):
        total = fitted_volatility(FACTORS, 91 / 365, ratio) * (91 / 365) ** 0.5
        return ndtr(-log(ratio) / total + total / 2)

    expected = fitted_volatility(FACTORS, 91 / 365, brentq(lambda k: delta(k) - 0.75, 0.8, 1))
    assert pivots.volatilities[:, PIVOTS.index("3m:75")] == pytest.approx([expected] * 2, 1e-3)


def read(tmp_path, text, label="SPX="):
    (tmp_path / "factors.csv").write_text(text)
    return read_surface_history(f"{label}{tmp_path / 'factors.csv'}")


def test_factors_are_read_in_order_of_date(tmp_path, caplog):
    rows = "01-feb-96,0.3,0,0,0,0.1\n31-Jan-1996,0.2,0,0,0,0\n02-feb-96,0.2,,0,0,0\n"
    surfaces = read(tmp_path, HEADER + rows)
    assert surfaces.dates.astype(str).tolist() == ["1996-01-31", "1996-02-01"]
    assert surfaces.factors.tolist() == [[0.2, 0, 0, 0, 0], [0.3, 0, 0, 0, 0.1]]
    assert "a factor is missing" in caplog.text


@pytest.mark.parametrize(
    ("text", "label", "message"),
    [
        (HEADER + "2020-01-02,0.2,0,0,0,0\n", "", "say whose surface"),
        ("Date,Close\n2020-01-02,20\n", "SPX=", "beta_1 to beta_5"),
        (HEADER + "2020-01-02,20,0,0,0,0\n", "SPX=", r":2: .* 0.2 is 20%"),
        (HEADER + "2020-01-02,0.2,0,0,0,0\n2020-01-02,0.3,0,0,0,0\n", "SPX=", "other factors"),
    ],
)
def test_unusable_factors(tmp_path, text, label, message):
    with pytest.raises(Unusable, match=message):
        read(tmp_path, text, label)


def test_the_real_factors(shared_data):
    path = shared_data / "volatility" / "SPX_surface_factors_1996_2020.csv.gz"
    surfaces = read_surface_history(f"SPX={path}")
    assert surfaces.dates[[0, -1]].astype(str).tolist() == ["1996-01-05", "2020-12-31"]
    highest = surfaces.dates[fitted_volatility(surfaces.factors.T, 30 / 365, 1.0).argmax()]
    assert str(highest)[:7] in ("2008-10", "2008-11", "2020-03")
