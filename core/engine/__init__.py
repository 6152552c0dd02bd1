"""Positions and a market into P&L by scenario, incrementally. It knows no margin method."""
