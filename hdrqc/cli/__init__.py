"""The commands. Each parses and prints, and imports the engine only when it runs."""
