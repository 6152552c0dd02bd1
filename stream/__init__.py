"""What runs the agents: in process, or as a worker on Kafka."""
