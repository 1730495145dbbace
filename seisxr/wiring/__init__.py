"""Public names and methods, by topic."""
