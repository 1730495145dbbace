"""The layout that our Zarr stores and netCDF files share; docs/storage.md specifies it.

Whatever a release wrote must open in every later one. Raise `VERSION` with any change, keep
reading the older versions, and add a sample of the new one to tests/stored.
"""

from seisxr.formats.common.layout.composing import warn_of_lost_coords

__all__ = ["warn_of_lost_coords"]
