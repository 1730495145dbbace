"""netCDF-4 files in our layout."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.common import hdf5, layout, losses, stored_events
from seisxr.formats.common.overlay import Sheltered
from seisxr.formats.contract import File, Format, Header, Target

_INTERNAL = ("DIMENSION_LIST", "CLASS", "NAME", "REFERENCE_LIST")


def detect(file: File) -> bool:
    """Tell an HDF5 file that has our version mark."""
    return hdf5.fits(file, lambda tree: tree.has(f"@{layout.VERSION_KEY}"))


def detect_damaged(file: File) -> bool:
    """Claim an HDF5 file that does not open, so that the error can say why."""
    return hdf5.is_hdf5(file) and hdf5.root_if_hdf5(file) is None


def scan(file: File) -> list[Header]:
    """Describe each stored channel."""
    return _headers(file, nodal=False)


def scan_array(file: File) -> list[Header]:
    """Describe the stored nodal array."""
    return _headers(file, nodal=True)


def _headers(file: File, *, nodal: bool) -> list[Header]:
    root = hdf5.root(file)

    def get(name: str) -> layout.Variable:
        stored = hdf5.tree(file).dataset(name)
        hdf5.require_plausible(file, name, stored.shape, stored.dtype)
        if all(stored.shape) and not hdf5.is_written(stored, stored.shape):
            raise file.error(name, "some of its values were never written. Write it again.")
        dataset = root[name]
        names = (key for key in dataset.attrs if key not in _INTERNAL and key[0] != "_")
        dims = tuple(dim[0].name[1:] if len(dim) else name for dim in dataset.dims)
        return layout.Variable(dims, dataset, {key: _attribute(dataset, key) for key in names})

    with hdf5.explaining(file, "the metadata"):
        return layout.headers(
            file, {key: _attribute(root, key) for key in root.attrs}, get, nodal=nodal
        )


def read(file: File, where: str, window: slice, out: np.ndarray) -> None:
    """Read a window of one variable."""
    with hdf5.explaining(file, where):
        hdf5.root(file)[where].read_direct(out, window)


def read_array(file: File, where: str, window: slice, channels: slice, out: np.ndarray) -> None:
    """Read a window of some channels."""
    with hdf5.explaining(file, where):
        dataset = hdf5.root(file)[where]
        is_time_first = dataset.dims[0][0].name == "/time"
        hdf5.fill(out, dataset, (window, channels) if is_time_first else (channels, window))


def write(arrays: Sequence[xr.DataArray], target: Target) -> None:
    """Write all arrays to one file, a block at a time."""
    import h5netcdf

    for da in arrays:
        if da.dtype.kind not in "iuf" or da.dtype == np.float16:
            raise losses.refuse("netCDF", da, f"it has no type {da.dtype}. Write Zarr.")
    root, variables = layout.lay_out(arrays)
    # Blocks go along time, so that those of a lazy array are its own chunks.
    is_turned = [v.dims == ("channel", "time") for v in variables.values()]
    sources = [
        v.data.T if t else v.data for v, t in zip(variables.values(), is_turned, strict=True)
    ]
    with target.open() as file, (shelter := Sheltered(file)).hdf5("w", h5netcdf.File) as dataset:
        outputs = []
        for name, variable in variables.items():
            with shelter.step():
                outputs.append(_create(dataset, name, variable))
        for number, position, block in stream(sources):
            span = slice(position, position + len(block))
            with shelter.step():
                if block.size and is_turned[number]:
                    outputs[number][:, span] = block.T
                elif block.size:
                    outputs[number][span] = block
        with shelter.step():
            dataset.attrs.update(root)


def _create(dataset: Any, name: str, variable: layout.Variable) -> Any:
    import h5py

    for dim, size in zip(variable.dims, variable.data.shape, strict=True):
        if dim not in dataset.dimensions:
            dataset.dimensions[dim] = size
    dtype = h5py.string_dtype() if variable.data.dtype == object else variable.data.dtype
    output = dataset.create_variable(name, variable.dims, dtype)
    output.attrs.update(variable.attrs)
    return output


def _attribute(node: object, key: str) -> object:
    value = hdf5.plain(node.attrs[key])  # type: ignore[attr-defined]
    return "" if type(value).__name__ == "Empty" else value  # how netCDF stores empty text


FORMATS = [
    Format(
        "netcdf",
        "netCDF",
        detect,
        scan,
        read,
        write,
        scan_array,
        read_array,
        read_events=functools.partial(stored_events.read_events, scan),
        write_events=functools.partial(stored_events.write_events, write),
        writes_arrays=True,
        suffixes=(".nc", ".nc4", ".netcdf"),
        aliases=("nc", "netcdf4"),
        detect_weakly=detect_damaged,
    )
]
