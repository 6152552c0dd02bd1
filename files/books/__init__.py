"""Files of positions and trades, read into each account's book."""
