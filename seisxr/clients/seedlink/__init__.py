"""Live data over SeedLink 3 and 4."""
