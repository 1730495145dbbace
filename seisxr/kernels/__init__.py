"""Compiled loops on plain arrays. Import them on first use: numba is slow to load."""
