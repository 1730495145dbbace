"""Web clients and travel times."""
