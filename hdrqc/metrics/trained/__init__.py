"""Models that `hdrqc fit` trains, and the features that they read."""
