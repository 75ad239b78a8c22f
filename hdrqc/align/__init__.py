"""Pairing the frames of two videos: by timestamp, confirmed by picture content."""
