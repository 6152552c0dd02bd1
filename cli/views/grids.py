"""Calibrated liquidation grids, as TOML for the configuration."""

import numpy as np
import tomlkit
from tomlkit.items import Item, Table

from ...core.methods.stans.grid_calibration import Grids
from ...core.methods.stans.liquidity import vega_grid_of
from ...schemas.config.liquidation import LiquidationSettings, LiquidityClass


def grids_as_toml(
    symbol: str, source: str, grids: Grids, like: LiquidityClass, settings: LiquidationSettings
) -> str:
    """A class of the symbol's own. What chains cannot tell is taken from the class `like`."""
    name = symbol.lower()
    liquidation = tomlkit.table()
    if grids.correlations:
        liquidation["tenor_correlation"] = _number(grids.correlations[0], ".3f")
        liquidation["delta_correlation"] = _number(grids.correlations[1], ".3f")
    else:
        note = "Too few days for the correlations between buckets: the defaults stand."
        liquidation.add(tomlkit.comment(note))
    liquidation["symbols"] = tomlkit.inline_table().add(symbol, name)
    liquidation["classes"] = tomlkit.table(True).add(name, _class_table(grids, like, settings))
    document = tomlkit.document()
    document.add(tomlkit.comment(f"Liquidation grids for {symbol}, from {source}."))
    document["liquidation"] = liquidation
    return tomlkit.dumps(document).rstrip("\n")


def _class_table(grids: Grids, like: LiquidityClass, settings: LiquidationSettings) -> Table:
    table = tomlkit.table()
    missing = np.isnan(grids.vega_grid)
    if missing.any():
        note = f"{missing.sum()} buckets had no quote, and keep their defaults."
        table.add(tomlkit.comment(note))
    note = "Half the volatility spread, with a row for each tenor and a column for each call delta."
    table.add(tomlkit.comment(note))
    rows = np.where(missing, vega_grid_of(like, settings), grids.vega_grid)
    grid = tomlkit.array().multiline(True)
    grid.extend([_number(figure, ".4f") for figure in row] for row in rows)
    table["vega_grid"] = grid
    if grids.vega_notional >= 1:
        table["vega_notional"] = _number(grids.vega_notional, "_.0f")
    table.add(tomlkit.comment("Chains cannot tell these, so they are the defaults."))
    if grids.vega_notional < 1:
        table["vega_notional"] = _number(like.vega_notional, "_.0f")
    table["delta_spread"] = like.delta_spread
    table["delta_notional"] = _number(like.delta_notional, "_.0f")
    table["correlation_scale"] = like.correlation_scale
    return table


def _number(value: float, form: str) -> Item:
    return tomlkit.value(format(value, form))
