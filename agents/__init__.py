"""Async agents: each takes events, keeps state and returns events. None knows Kafka."""
