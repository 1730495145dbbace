"""Zarr stores in our layout."""

import functools

from seisxr.formats.common import stored_events
from seisxr.formats.contract import Format
from seisxr.formats.zarr import reading
from seisxr.formats.zarr.writing import write

FORMATS = [
    Format(
        "zarr",
        "a Zarr store",
        reading.detect,
        reading.scan,
        reading.read,
        write,
        reading.scan_array,
        reading.read_array,
        read_events=functools.partial(stored_events.read_events, reading.scan),
        write_events=functools.partial(stored_events.write_events, write),
        read_result=reading.read_result,
        read_block=reading.read_block,
        write_result=write,
        suffixes=(".zarr",),
        writes_arrays=True,
        writes_records=True,
    )
]
