"""Compiled loops shared by the metrics and the aligner: arrays in, numbers out.

Importing any module here imports Numba, so the rest of hdrqc does it as late as it can.
"""
