"""netCDF-4 files in our layout."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from seisxr.chunked.pieces import Ranges
from seisxr.chunked.plan import Plan, compute
from seisxr.chunked.samples import stream
from seisxr.formats.common import hdf5, stored_events
from seisxr.formats.common.layout.composing import as_content, lay_out
from seisxr.formats.common.layout.labels import Labels
from seisxr.formats.common.layout.reading import Contents
from seisxr.formats.common.layout.variables import VERSION_KEY, Location, StoredVariable, Variable
from seisxr.formats.common.overlay import Sheltered
from seisxr.formats.contract import Deferring, File, Format, Header, Target
from seisxr.model.errors import SeisValueError
from seisxr.model.record import Record
from seisxr.model.results import Result

if TYPE_CHECKING:
    import h5py

_CHUNK_VALUES = 1 << 18  # of a compressed variable
_LEAST_COMPRESSED = 512  # values; the index of its chunks would outweigh a shorter variable
_INTERNAL = ("DIMENSION_LIST", "CLASS", "NAME", "REFERENCE_LIST")


def detect(file: File) -> bool:
    """Tell an HDF5 file that has our version mark."""
    return hdf5.fits(file, lambda tree: tree.has(f"@{VERSION_KEY}"))


def detect_damaged(file: File) -> bool:
    """Claim an HDF5 file that does not open, so that the error can say why."""
    return hdf5.is_hdf5(file) and hdf5.root_if_hdf5(file) is None


def scan(file: File) -> list[Header]:
    """Describe each stored channel."""
    return _headers(file, nodal=False)


def scan_array(file: File) -> list[Header]:
    """Describe the stored nodal array."""
    return _headers(file, nodal=True)


def read_result(file: File, defer: Deferring) -> Result:
    """Give the stored result."""
    with hdf5.explaining(file, "the metadata"):
        return _contents(file).result(defer)


def _headers(file: File, *, nodal: bool) -> list[Header]:
    with hdf5.explaining(file, "the metadata"):
        return _contents(file).headers(nodal=nodal)


def _contents(file: File) -> Contents:
    root = hdf5.root(file)

    def get(name: str) -> StoredVariable:
        stored = hdf5.tree(file).dataset(name)
        hdf5.require_plausible(file, name, stored.shape, stored.dtype)
        if all(stored.shape) and not hdf5.is_written(stored, stored.shape):
            raise file.error(name, "some of its values were never written. Write it again.")
        dataset = root[name]
        names = (key for key in dataset.attrs if key not in _INTERNAL and key[0] != "_")
        dims = tuple(dim[0].name[1:] if len(dim) else name for dim in dataset.dims)
        attrs = {key: _attribute(dataset, key) for key in names}
        return StoredVariable(dims, dataset.shape, dataset.dtype, attrs, dataset.__getitem__, name)

    return Contents(file, {key: _attribute(root, key) for key in root.attrs}, get)


def read(file: File, where: Location, window: slice, out: np.ndarray) -> None:
    """Read a window of one channel."""
    offset = where.offset or 0
    with hdf5.explaining(file, where.array):
        dataset = file.cached(("variable", where.array), lambda: hdf5.root(file)[where.array])
        dataset.read_direct(out, slice(offset + window.start, offset + window.stop))


def read_array(
    file: File, where: Location, window: slice, channels: slice, out: np.ndarray
) -> None:
    """Read a window of some channels."""
    with hdf5.explaining(file, where.array):
        dataset = hdf5.root(file)[where.array]
        is_time_first = dataset.dims[0][0].name == "/time"
        offset = hdf5.plain_offset(dataset.id)
        if is_time_first and offset is not None and out.shape[1] == dataset.shape[1]:
            # h5py lets only one thread read at a time.
            row = dataset.shape[1] * dataset.dtype.itemsize
            file.read_samples(offset + window.start * row, dataset.dtype, out)
            return
        hdf5.fill(out, dataset, (window, channels) if is_time_first else (channels, window))


def read_block(file: File, where: str, key: tuple[slice, ...]) -> np.ndarray:
    """Read part of a variable."""
    with hdf5.explaining(file, where):
        return hdf5.root(file)[where][key]


def write(given: Sequence[Record | xr.DataArray] | Result, target: Target) -> None:
    """Write channels, a nodal array or a result to one file, a block at a time."""
    import h5netcdf

    layout = lay_out(as_content(given))
    variables = layout.variables
    for name, variable in variables.items():
        dtype = variable.data.dtype
        if dtype.kind not in "iufO" or dtype == np.float16:
            raise SeisValueError(
                f"Cannot write {variable.attrs.get('id') or name} as netCDF: it has no type "
                f"{dtype}. Write Zarr."
            )
        if isinstance(variable.data, Labels):  # deflate finds little in a ramp of nanoseconds
            variable.data, units = variable.data.coarsest()
            variable.attrs = {**variable.attrs, **units}
    with target.open() as file, (shelter := Sheltered(file)).hdf5("w", h5netcdf.File) as dataset:
        outputs = {}
        for name, variable in variables.items():
            with shelter.step():
                outputs[name] = _create(dataset, name, variable)
        for name, key, block in _blocks(variables):
            with shelter.step():
                if block.size:
                    outputs[name][key] = block
        with shelter.step():
            dataset.attrs.update(layout.root())


def _blocks(variables: dict[str, Variable]) -> Iterator[tuple[str, object, np.ndarray]]:
    """Yield each part of each variable with its place. Lazy ones are computed together."""
    lazy: dict[str, Plan] = {}
    arrays = {}
    for name, variable in variables.items():
        data = variable.data
        if not variable.dims:
            yield name, ..., data
        elif not isinstance(data, Plan):
            arrays[name] = data
        elif data.is_lazy and not isinstance(data, Labels):
            lazy |= {name: data} if data.size * data.width else {}
        else:
            step = max(16 * _CHUNK_VALUES // max(data.width, 1), 1)
            for first in range(0, data.size, step):
                block = compute(data, Ranges.of(first, min(first + step, data.size)))
                yield name, *_placed(variable, first, block)
    names = list(arrays)
    for number, first, block in stream(list(arrays.values())):
        yield names[number], slice(first, first + len(block)), block
    if not lazy:
        return
    from seisxr.chunked.schedule import stream_lazy

    blocks = stream_lazy(list(lazy.values()))
    for name, plan in lazy.items():
        first = 0
        while first < plan.size:
            block = next(blocks)
            yield name, *_placed(variables[name], first, block)
            first += len(block)


def _placed(variable: Variable, first: int, block: np.ndarray) -> tuple[object, np.ndarray]:
    """Turn a (time, channel) block as the variable has it."""
    span = slice(first, first + len(block))
    if len(variable.dims) == 1:
        return span, block[:, 0]
    return ((slice(None), span), block.T) if variable.axis else (span, block)


def _create(dataset: h5py.Dataset, name: str, variable: Variable) -> Any:
    import h5py

    for dim, size in zip(variable.dims, variable.shape, strict=True):
        if dim not in dataset.dimensions:
            dataset.dimensions[dim] = size
    dtype = h5py.string_dtype() if variable.data.dtype == object else variable.data.dtype
    packing = {}
    if variable.role == "times" and variable.shape[0] >= _LEAST_COMPRESSED:
        chunks = (min(variable.shape[0], _CHUNK_VALUES),)
        packing = {"chunks": chunks, "compression": "gzip", "shuffle": True}
    output = dataset.create_variable(name, variable.dims, dtype, **packing)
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
        read_result=read_result,
        read_block=read_block,
        write_result=write,
        writes_arrays=True,
        writes_records=True,
        suffixes=(".nc", ".nc4", ".netcdf"),
        aliases=("nc", "netcdf4"),
        detect_weakly=detect_damaged,
    )
]
