"""`write`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import xarray as xr

from seisxr.formats import registry
from seisxr.formats.contract import Format
from seisxr.io.scanning import option_names
from seisxr.io.sources import public_name
from seisxr.io.targets import staging
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.nodal import as_nodal, split_channels
from seisxr.model.seisdata import SeisData

Writable = SeisData | xr.DataArray | xr.Dataset | xr.DataTree | Iterable[xr.DataArray]


def write(
    obj: Writable,
    target: str | os.PathLike[str] | BinaryIO,
    format: str | None = None,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> list[str]:
    """Write data. Lazy data is computed as it is written, in bounded memory.

    If the write fails, whatever was at `target` stays as it was.

    Parameters
    ----------
    obj : SeisData, DataArray, Dataset, DataTree or list of DataArray
        What to write.
    target : path, URL or binary file object
        For SAC, a folder gets one file a segment. Missing folders are made.
    format : str, optional
        By default it follows from the ending of `target`.
    overwrite : bool, default False
        Replace a target that exists.
    storage_options : dict, optional
        Passed to fsspec for URLs.
    **options
        Options of the format, such as ``encoding`` for miniSEED.

    Returns
    -------
    list of str
        The paths written.

    Examples
    --------
    >>> sx.write(sx.channel(np.arange(600), id="XX.A..HHZ", fs=10), "a.zarr")
    ['a.zarr']
    """
    if not (isinstance(target, str | os.PathLike) or hasattr(target, "write")):
        raise SeisTypeError(
            f"The target must be a path, a URL or a file object, not {type(target).__name__}."
        )
    path = os.fsdecode(target) if isinstance(target, str | os.PathLike) else ""
    known = _choose_format(path, format)
    assert known.write is not None
    if unknown := set(options) - option_names(known.write):
        choices = ", ".join(sorted(option_names(known.write))) or "none"
        raise SeisTypeError(
            f"Unknown option {min(unknown)!r}. Those of {known.name} are: {choices}."
        )
    content = _content(obj, known)
    where = path if isinstance(target, str | os.PathLike) else target
    with staging(where, storage_options, overwrite) as staged:
        known.write(content, staged, **options)
    return staged.written


def _choose_format(path: str, name: str | None) -> Format:
    known = registry.by_suffix(path) if name is None else registry.by_name(name)
    if known is None or known.write is None:
        writers = ", ".join(known.name for known in registry.all_formats() if known.write)
        problem = (
            f"Cannot write {name}" if name else f"Cannot tell a format from {public_name(path)!r}"
        )
        raise SeisValueError(f"{problem}. Pass one of these as format=: {writers}.")
    return known


def _content(obj: Writable, known: Format) -> list[xr.DataArray]:
    if isinstance(obj, xr.Dataset) and [da.ndim for da in obj.data_vars.values()] == [2]:
        (obj,) = obj.data_vars.values()
    if isinstance(obj, xr.Dataset | xr.DataTree):
        return list(SeisData.from_dataset(obj))
    if isinstance(obj, xr.DataArray) and obj.ndim == 2:
        return [as_nodal(obj)] if known.writes_arrays else split_channels(obj)
    return list(SeisData(obj))
