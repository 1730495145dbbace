"""Analysis: spectra, triggers, correlation, rotation, and filters across an array."""
