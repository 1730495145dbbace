"""``sx.asdf``: listing an ASDF file, and its auxiliary data.

Waveforms, station metadata and events go through `read`, `read_meta`, `read_events` and `write`.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.formats.contract import File
from seisxr.io.files.scanning import visit_with
from seisxr.io.files.sources import SourceLike, resolve
from seisxr.io.files.targets import write_to
from seisxr.model.errors import SeisKeyError, SeisTypeError, SeisValueError

__all__ = ["auxiliary", "channels", "read_auxiliary", "stations", "traces", "write_auxiliary"]

StorageOptions = Mapping[str, Any] | None


def stations(source: SourceLike, *, storage_options: StorageOptions = None) -> list[str]:
    """List the stations that have waveforms, as ``NET.STA``, in alphabetical order.

    Parameters
    ----------
    source, storage_options
        As for `seisxr.read`.

    Examples
    --------
    >>> _ = sx.write(sx.channel([1, 2], id="XX.A..HHZ", fs=1), "a.h5")
    >>> sx.asdf.stations("a.h5")
    ['XX.A']
    """
    from seisxr.formats.asdf.traces import station_of

    return sorted(set(map(station_of, channels(source, storage_options=storage_options))))


def channels(source: SourceLike, *, storage_options: StorageOptions = None) -> list[str]:
    """List the ids that have waveforms, in alphabetical order. Only names are read.

    Parameters
    ----------
    source, storage_options
        As for `seisxr.read`.

    Examples
    --------
    >>> _ = sx.write(sx.channel([1, 2], id="XX.A..HHZ", fs=1), "a.h5")
    >>> sx.asdf.channels("a.h5")
    ['XX.A..HHZ']
    """
    from seisxr.formats.asdf import contents

    def ids(file: File) -> Iterator[str]:
        for station in contents.stations(file):
            yield from (id for _, id, _ in contents.trace_names(file, station))

    return sorted(set(_gather(source, storage_options, ids)))


def traces(source: SourceLike, *, storage_options: StorageOptions = None) -> pd.DataFrame:
    """List the traces as they are stored, without joining them.

    Parameters
    ----------
    source, storage_options
        As for `seisxr.read`.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``tag``, ``start`` and ``end`` (UTC), ``samples``, ``fs`` (Hz), ``dtype``; the
        tuples ``event_ids``, ``origin_ids``, ``magnitude_ids``, ``focal_mechanism_ids`` and
        ``labels``; ``provenance_id``; and ``file``.

    Examples
    --------
    >>> _ = sx.write(sx.channel([1, 2], id="XX.A..HHZ", fs=1), "a.h5", tag="raw")
    >>> sx.asdf.traces("a.h5")[["id", "tag", "samples"]]
              id  tag  samples
    0  XX.A..HHZ  raw        2
    """
    from seisxr.formats.asdf import contents
    from seisxr.formats.asdf.traces import LINKS

    unset = {**dict.fromkeys(LINKS, ()), "provenance_id": ""}

    def rows(file: File) -> Iterator[tuple[Any, ...]]:
        for station in contents.stations(file):
            for t in contents.traces_of(file, station):
                times = (np.datetime64(time, "ns") for time in (t.start, max(t.start, t.end)))
                facts = (t.size, float(t.rate), t.dtype.name, *(unset | t.links).values())
                yield t.id, t.tag, *times, *facts, file.name

    columns = ["id", "tag", "start", "end", "samples", "fs", "dtype", *LINKS, "file"]
    return pd.DataFrame(_gather(source, storage_options, rows), columns=columns)


def auxiliary(source: SourceLike, *, storage_options: StorageOptions = None) -> list[str]:
    """List the paths of the auxiliary data, in alphabetical order.

    Parameters
    ----------
    source, storage_options
        As for `seisxr.read`.

    Examples
    --------
    >>> _ = sx.asdf.write_auxiliary({"Correlations/A_B": [0.1, 0.9]}, "a.h5")
    >>> sx.asdf.auxiliary("a.h5")
    ['Correlations/A_B']
    """
    from seisxr.formats.asdf.auxiliary import datasets

    return sorted(set(_gather(source, storage_options, lambda f: (p for p, _ in datasets(f)))))


def read_auxiliary(
    source: SourceLike,
    paths: str | Iterable[str] | None = None,
    *,
    storage_options: StorageOptions = None,
) -> dict[str, xr.DataArray]:
    """Read auxiliary data into memory.

    Parameters
    ----------
    source, storage_options
        As for `seisxr.read`. No two files may have the same path.
    paths : str or list of str, optional
        Items or groups to read, with the wildcards ``*`` and ``?``. By default, all.

    Returns
    -------
    dict of DataArray
        By path. The parameters of an item are its ``attrs``.

    Examples
    --------
    >>> _ = sx.asdf.write_auxiliary({"Correlations/A_B": [0.1, 0.9]}, "a.h5")
    >>> sx.asdf.read_auxiliary("a.h5", "Correlations")["Correlations/A_B"].values
    array([0.1, 0.9])
    """
    from seisxr.formats.asdf.auxiliary import groups_above, read
    from seisxr.formats.asdf.reading import matcher

    matches = matcher("paths", paths)
    found = {}

    def is_wanted(path: str) -> bool:
        return any(map(matches, (path, *groups_above(path))))

    for path, da in _gather(source, storage_options, lambda file: read(file, is_wanted)):
        if path in found:
            raise SeisValueError(f"Several files have {path!r}. Read them one at a time.")
        found[path] = da
    if paths is not None and not found:
        raise SeisKeyError(f"No auxiliary data matches {paths!r}. sx.asdf.auxiliary lists it.")
    return found


def write_auxiliary(
    items: Mapping[str, object],
    target: str | os.PathLike[str],
    *,
    in_place: bool = False,
    compression: int = 3,
    storage_options: StorageOptions = None,
) -> list[str]:
    """Add auxiliary data to an ASDF file, which is made if there is none.

    Parameters
    ----------
    items : dict
        Arrays by path, such as ``"Correlations/A_B"``. Each replaces any item at its path. They
        may be lazy. The ``attrs`` of a DataArray become parameters; text is stored as UTF-8 bytes.
    target : path or URL
    in_place : bool, default False
        Change the file itself, not a copy that then replaces it. See docs/formats/asdf.md.
    compression : int, default 3
        Level of gzip, from 1 to 9; 0 for none.
    storage_options : dict, optional
        Passed to fsspec for URLs.

    Returns
    -------
    list of str
        The path written.

    Examples
    --------
    >>> lags = xr.DataArray([0.1, 0.9, 0.2], attrs={"dt": 0.05})
    >>> sx.asdf.write_auxiliary({"Correlations/A_B": lags}, "a.h5")
    ['a.h5']
    """
    from seisxr.formats.asdf.auxiliary import write

    if not isinstance(items, Mapping) or not isinstance(target, str | os.PathLike):
        raise SeisTypeError("Give a dict of arrays by their paths, and then the file's path.")
    return write_to(
        os.fsdecode(target),
        storage_options,
        False,
        lambda staged: write(items, staged, in_place, compression),
        repeatable=not any(getattr(item, "chunks", None) for item in items.values()),
    )


def _gather(
    source: SourceLike, storage_options: StorageOptions, find: Callable[[File], Iterable[Any]]
) -> list[Any]:
    from seisxr.formats.asdf import FORMATS, contents

    def examine(known: object, file: File) -> list[Any]:
        contents.require_asdf(file)
        return list(find(file))

    visits = visit_with(resolve(source, storage_options), FORMATS[0], examine)
    return [item for _, _, items in visits for item in items]
