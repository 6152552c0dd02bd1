"""The standard suite of strategies that `backtest --strategies` runs."""
