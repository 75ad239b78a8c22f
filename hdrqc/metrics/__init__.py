"""The metrics, the planes that they read, and the one table that lists them."""
