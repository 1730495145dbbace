"""`open_result`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.chunked.samples import Samples
from seisxr.formats.contract import File, Format
from seisxr.io.files.scanning import recognise
from seisxr.io.files.sources import Source, SourceLike, resolve
from seisxr.model.errors import FormatError, SeisValueError
from seisxr.model.results import Result


def open_result(
    source: SourceLike, *, storage_options: Mapping[str, object] | None = None
) -> Result:
    """Open lazily a result that `write` has stored: a spectrogram, correlations, windows.

    Parameters
    ----------
    source : path or URL
        One Zarr store or netCDF file.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        What was written, with its coordinates and attributes. ``.compute()`` loads it.

    Examples
    --------
    >>> das = sx.nodal(np.ones((1000, 3), "f4"), fs=100)
    >>> _ = sx.write(das.seis.spectrogram(1), "power.zarr")
    >>> sorted(sx.open_result("power.zarr").dims)
    ['channel', 'frequency', 'time']
    """
    return result_in(resolve(source, storage_options))


def result_in(sources: list[Source]) -> Result:
    """Open the result that the only source holds."""
    if len(sources) > 1:
        raise SeisValueError(
            f"Results are opened one at a time, and these are {len(sources)} files, from "
            f"{sources[0].name} on. Join them with xarray.concat."
        )
    for source, file in sources[0].walk():
        known = recognise(file)
        if known.read_result is None:
            raise file.error(0, f"it is {known.description}, and holds no result. Use sx.read.")
        return known.read_result(file, functools.partial(_deferred, source, known))
    raise FormatError(f"{sources[0].name}: it holds no files.")


@dataclass(frozen=True)
class _Blocks:
    """Reads parts of one stored variable. Tasks carry it."""

    source: Source
    read: Callable[[File, Any, tuple[slice, ...]], np.ndarray]
    where: object

    def __call__(self, key: tuple[slice, ...]) -> np.ndarray:
        with self.source.open() as file:
            return self.read(file, self.where, key)


def _deferred(
    source: Source,
    known: Format,
    where: object,
    shape: tuple[int, ...],
    dtype: np.dtype,
    chunks: tuple[int, ...] | None,
) -> Samples:
    from seisxr.chunked.arrays import array_of_blocks

    assert known.read_block is not None
    return array_of_blocks(_Blocks(source, known.read_block, where), shape, dtype, chunks)
