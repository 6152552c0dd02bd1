"""The Faust worker and its Kafka plumbing."""
