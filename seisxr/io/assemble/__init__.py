"""From the headers of files to channels and nodal arrays."""
