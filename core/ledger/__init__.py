"""What each account holds, worked out from its own events alone."""
