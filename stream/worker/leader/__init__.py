"""What only the leader runs: the intake, which writes the journal, and the fund."""
