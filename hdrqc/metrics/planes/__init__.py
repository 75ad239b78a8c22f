"""The planes and colour spaces on which metrics are computed."""
