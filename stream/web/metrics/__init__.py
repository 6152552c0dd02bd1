"""Prometheus metrics: of the pipeline, of margins and draws, and of calls."""
