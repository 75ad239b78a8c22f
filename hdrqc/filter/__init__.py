"""hdrqc inside other programs' pipelines."""
