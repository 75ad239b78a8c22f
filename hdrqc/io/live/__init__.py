"""Receiving live feeds: they wait as packets, and are decoded once for all who read them at one place."""
