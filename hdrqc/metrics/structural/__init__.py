"""Metrics of structure: SSIM and the indexes that followed it."""
