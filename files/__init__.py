"""Users' files, read into events and arrays."""
