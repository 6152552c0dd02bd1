"""An account's margin and a group's projected draw."""
