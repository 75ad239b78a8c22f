"""The one scoring engine: everything that users run is a thin caller of it."""
