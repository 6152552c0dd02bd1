"""The options and files that several commands read in the same way."""
