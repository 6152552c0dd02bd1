"""The layouts of market-data vendors, a file for each."""
