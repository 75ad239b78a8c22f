"""Metrics of colour difference, and of creative intent."""
