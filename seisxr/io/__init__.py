"""What all formats share: sources, lazy assembly, safe writes and the xarray engine."""
