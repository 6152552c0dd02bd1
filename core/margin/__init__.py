"""Each account's margin, from the engine and the account's method, and each group's draw."""
