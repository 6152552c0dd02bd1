"""A worker's state in Kafka: the journal, the checkpoints, and recovery from them."""
