"""Live data over SeedLink 3 and 4. Only `connection` touches the seedlink-client package."""
