"""The three shapes in which the Treasury curve moves."""

import numpy as np

from ...arrays import Floats


def loadings(years: Floats, decay: float) -> Floats:
    """(maturities, 3): level 1, slope (1 − e⁻ˣ)/x, curvature slope − e⁻ˣ, at x = decay × years."""
    x = np.maximum(decay * np.asarray(years, dtype=np.float64), 1e-12)
    slope = -np.expm1(-x) / x
    return np.stack([np.ones_like(x), slope, slope - np.exp(-x)], axis=-1)
