"""The simulated clearing house of `marginwatch demo`."""
