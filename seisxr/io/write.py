"""`write`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import xarray as xr

from seisxr.chunked.samples import is_lazy
from seisxr.formats import registry
from seisxr.formats.contract import Format
from seisxr.io import days
from seisxr.io.files.layouts import Layout
from seisxr.io.files.scanning import option_names
from seisxr.io.files.sources import public_name
from seisxr.io.files.targets import write_to
from seisxr.model.containers import unwrap
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent, SeisHdr
from seisxr.model.events.event import as_events
from seisxr.model.nodal import as_nodal
from seisxr.model.record import Record
from seisxr.model.results import is_result
from seisxr.model.seisdata import SeisData
from seisxr.model.values import Value

Item = SeisData | xr.DataArray | Value  # events and headers are values
Writable = Item | xr.Dataset | xr.DataTree | Iterable[Item]


def write(
    obj: Writable,
    target: str | os.PathLike[str] | BinaryIO,
    format: str | None = None,
    *,
    overwrite: bool = False,
    append: bool = False,
    resume: bool = False,
    layout: str | None = None,
    storage_options: Mapping[str, object] | None = None,
    **options: object,
) -> list[str]:
    """Write data. Lazy data is computed as it is written, in bounded memory.

    If the write fails, whatever was at `target` stays as it was.

    Parameters
    ----------
    obj : SeisData, DataArray, Dataset, DataTree, SeisEvent, SeisHdr, or a list of them
        What to write. Zarr and netCDF also take results, such as spectrograms, with any
        dimensions: see `open_result`. A format that holds only the channels of an event gives a
        warning. A SeisIO file keeps each item of a list as an object, locations and responses too.
    target : path, URL or binary file object
        For SAC, a folder gets one file a segment. Missing folders are made.
    format : str, optional
        By default it follows from the ending of `target`. ``.xml`` is QuakeML for events, and
        StationXML for channels.
    overwrite : bool, default False
        Replace a target that exists, and keep its permissions. Without this, a target that
        appears during the write is an error too.
    append : bool, default False
        Add to a target that exists: for Zarr, later times or other channels. ASDF and QuakeML
        can be added to as well.
    resume : bool, default False
        For Zarr: keep what is finished if the write is interrupted, so that the same call then
        computes only the rest. See docs/storage.md.
    layout : str, optional
        Write day files of miniSEED (the default) or SAC below the folder `target`. It is "sds",
        or a pattern of names such as ``"{station}/{id}.{year}.{doy}.sac"``. Then `overwrite`
        replaces only the days that are written, ``append=True`` adds what they lack, and
        ``resume=True`` also keeps each finished file if the write is interrupted.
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
    if isinstance(obj, Iterator):
        obj = list[Any](obj)  # looking at what it holds must not use it up
    if layout is not None:
        if not path:
            raise SeisValueError("A layout needs a folder as the target.")
        names = Layout(layout)
        known = days.format_for(names, path, format)
        return days.write_days(
            _content(obj, known),
            path,
            known,
            names,
            overwrite=overwrite,
            append=append,
            resume=resume,
            storage_options=storage_options,
            options=options,
        )
    known, role = _choose_writer(obj, path, format)
    writer = getattr(known, role)
    for option, is_wanted in (("append", append), ("resume", resume)):
        if is_wanted and option not in option_names(writer):
            what = "events in " * (role == "write_events") + known.description
            raise SeisTypeError(
                f"{option}=True does not work for {what}. It does for channels and arrays in "
                "Zarr, and for day files."
            )
        if is_wanted:
            options[option] = True
    unknown = set(options) - option_names(writer)
    if unknown:
        choices = ", ".join(sorted(option_names(writer))) or "none"
        raise SeisTypeError(
            f"Unknown option {min(unknown)!r}. Those of {known.name} are: {choices}."
        )
    content: Any
    if role == "write_result":
        content = obj
    elif role == "write" and known.writes_records and "write_events" not in _roles(obj):
        content = _records(obj)
    elif role == "write":
        content = _content(obj, known)
    else:
        content = as_events(obj) if role == "write_events" else list(map(_object, _items(obj)))
    where = path if isinstance(target, str | os.PathLike) else target
    return write_to(
        where,
        storage_options,
        overwrite,
        lambda staged: writer(content, staged, **options),
        repeatable=role != "write_result" and not any(map(_holds_lazy_data, content)),
        numbered=known.numbers_files,
    )


def _holds_lazy_data(item: object) -> bool:
    if isinstance(item, Record):
        return item.is_lazy
    if isinstance(item, SeisEvent):
        item = item.data
    if isinstance(item, SeisData):
        return any(map(_holds_lazy_data, item))
    return isinstance(item, xr.DataArray) and is_lazy(item.data)


def _items(obj: object) -> list[Any]:
    return list(obj) if isinstance(obj, list | tuple) else [obj]


def _roles(obj: Any) -> tuple[str, ...]:
    """Name the functions of a format that can write `obj`, the best first."""
    if is_result(obj):  # one with a time axis and two dimensions can pass for a nodal array
        return "write_result", *(("write_objects", "write") if _passes_for_recording(obj) else ())
    items = _items(obj)
    if all(isinstance(item, SeisEvent | SeisHdr) for item in items):  # or a search found none
        return "write_objects", "write_events", "write"
    has_values = any(isinstance(item, Value) for item in items)
    return ("write_objects",) if has_values else ("write_objects", "write")


def _passes_for_recording(result: xr.DataArray | xr.Dataset) -> bool:
    arrays = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    return all(da.ndim <= 2 and "time" in da.dims for da in arrays)


def _choose_writer(obj: object, path: str, name: str | None) -> tuple[Format, str]:
    """Choose a format and its function. Where formats share an ending, `obj` decides."""
    roles = _roles(obj)
    lowered = path.lower().rstrip("/\\")
    candidates: Iterable[Format]
    if name is None:
        candidates = (known for known in registry.all_formats() if lowered.endswith(known.suffixes))
    else:
        candidates = [registry.by_name(name)]
    others = []
    for known in candidates:
        role = next((role for role in roles if getattr(known, role)), None)
        if role and (role != "write" or "write_events" not in roles):
            return known, role
        others.append(known)
    if "write" in roles and (fallback := next((known for known in others if known.write), None)):
        return fallback, "write"
    able = [k.name for k in registry.all_formats() if any(getattr(k, role) for role in roles)]
    kinds = " and ".join(dict.fromkeys(type(item).__name__ for item in _items(obj))) or "nothing"
    problem = (
        f"Cannot write {kinds} as {others[0].name}"
        if others
        else f"Cannot tell a format from {public_name(path)!r}"
    )
    raise SeisValueError(f"{problem}. Pass one of these as format=: {', '.join(able)}.")


def _event_channels(events: list[SeisEvent], known: Format) -> list[xr.DataArray]:
    """Give the channels of events to a format that has no place for the rest."""
    channels = [da for event in events for da in event.data]
    if not channels:
        raise SeisValueError(f"There are no channels to write as {known.name}. Write QuakeML.")
    picks = " or picks" * any(da.attrs["pha"] for da in channels)
    warn(f"{known.description} cannot hold an event's header{picks}. Write QuakeML as well.")
    return [da for da in channels if da.size] or channels


def _content(obj: object, known: Format) -> list[xr.DataArray]:
    if any(isinstance(item, SeisEvent | SeisHdr) for item in _items(obj)):
        return _event_channels(as_events(obj), known)
    data = _object(obj)
    if isinstance(data, xr.DataArray):
        return [data] if data.ndim == 1 or known.writes_arrays else list(SeisData(data))
    return list(data)


def _records(obj: object) -> list[Record]:
    """Give channels or a nodal array, without the cost of a DataArray for each."""
    if isinstance(obj, xr.DataArray) and obj.ndim == 2:
        return [as_nodal(Record.of(obj))]
    return unwrap(_object(obj))


def _object(obj: Any) -> Any:
    """Give a value as it is, and data as a complete channel, nodal array or SeisData."""
    if isinstance(obj, Value):
        return obj
    if isinstance(obj, xr.Dataset) and [da.ndim for da in obj.data_vars.values()] == [2]:
        (obj,) = obj.data_vars.values()
    if isinstance(obj, xr.Dataset | xr.DataTree):
        return SeisData.from_dataset(obj)
    if isinstance(obj, xr.DataArray):
        return as_nodal(Record.of(obj)).array() if obj.ndim == 2 else SeisData(obj)[0]
    return SeisData(obj)
