"""A worker on Kafka. `commit` holds its control flow, and is the place to start reading."""
