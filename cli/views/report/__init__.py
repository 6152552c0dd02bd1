"""The HTML report of a backtest, and its templates."""
