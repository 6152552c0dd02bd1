"""Evidence about the margin: backtests and parallel runs."""
