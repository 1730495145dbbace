"""Station metadata: locations, responses, units and epochs."""
