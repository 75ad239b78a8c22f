"""Judging metrics against opinion scores, and training new ones on them."""
