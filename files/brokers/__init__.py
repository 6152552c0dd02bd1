"""The layouts of brokers' and clearing houses' positions and trades, a file for each."""
