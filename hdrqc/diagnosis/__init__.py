"""Naming what was done to a picture, from a few pairs of frames. docs/causes.md explains the method."""
