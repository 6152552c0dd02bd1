"""The zero curve."""

import numpy as np

from ...schemas.prices import Rates, tenor_years
from ..arrays import Floats


class Curve:
    """Linear between its tenors and flat beyond them. Zero until rates are given."""

    def __init__(self, rates: Rates | None = None) -> None:
        self.rates = rates
        points = rates.zero_rates if rates else {"1y": 0.0}
        self._years, self._zeros = np.array(
            sorted((tenor_years(tenor), rate) for tenor, rate in points.items())
        ).T

    def zero(self, years: Floats) -> Floats:
        return np.interp(years, self._years, self._zeros)
