"""A worker on a shared log: sequencing, following, the fund, and recovery."""
