"""Prices, Greeks and implied volatilities of single contracts."""
