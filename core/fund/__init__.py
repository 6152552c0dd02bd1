"""The clearing fund: calls, increases and the monthly resizing."""
