"""HLS and DASH packages: their manifests and segments are read here, and PyAV gets only the bytes."""
