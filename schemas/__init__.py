"""The messages, topics and settings: typed, validated and versioned."""
