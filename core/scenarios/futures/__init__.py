"""The model of a futures root's curve, at constant tenors."""
