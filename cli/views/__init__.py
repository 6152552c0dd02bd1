"""Results laid out for people: terminal tables and reports."""
