"""What each account holds: a pure fold over its ledger events."""
