"""Watching live streams, and serving their scores to Prometheus."""
