"""Calibrated liquidation grids, as TOML for the configuration."""

import json

import numpy as np

from ...core.methods.stans.grid_calibration import Grids
from ...core.methods.stans.liquidity import vega_grid_of
from ...schemas.config.liquidation import LiquidationSettings, LiquidityClass


def grids_as_toml(
    symbol: str, source: str, grids: Grids, like: LiquidityClass, settings: LiquidationSettings
) -> str:
    """A class of the symbol's own. What chains cannot tell is taken from the class `like`."""
    default = vega_grid_of(like, settings)
    missing = np.isnan(grids.vega_grid)
    name, key = json.dumps(symbol.lower()), json.dumps(symbol)
    lines = [f"# Liquidation grids for {symbol}, from {source}.", "[liquidation]"]
    if grids.correlations:
        lines.append(f"tenor_correlation = {grids.correlations[0]:.3f}")
        lines.append(f"delta_correlation = {grids.correlations[1]:.3f}")
    else:
        lines.append("# Too few days for the correlations between buckets: the defaults stand.")
    lines += [f"symbols = {{ {key} = {name} }}", "", f"[liquidation.classes.{name}]"]
    if missing.any():
        lines.append(f"# {missing.sum()} buckets had no quote, and keep their defaults.")
    lines.append(
        "vega_grid = [  # half the volatility spread: a row a tenor, a column a call delta"
    )
    for row in np.where(missing, default, grids.vega_grid):
        lines.append(f"    [{', '.join(f'{figure:.4f}' for figure in row)}],")
    lines.append("]")
    if grids.vega_notional >= 1:
        lines.append(f"vega_notional = {grids.vega_notional:_.0f}")
    lines.append("# Chains cannot tell these, so they are the defaults.")
    if grids.vega_notional < 1:
        lines.append(f"vega_notional = {like.vega_notional:_.0f}")
    lines.append(f"delta_spread = {like.delta_spread}")
    lines.append(f"delta_notional = {like.delta_notional:_.0f}")
    lines.append(f"correlation_scale = {like.correlation_scale}")
    return "\n".join(lines)
