"""Time: its syntax, exact rates, tables of segments, and the xarray index over them."""
