"""Fibre data through DASCore, a window at a time."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.bridges import signatures
from seisxr.formats.bridges.calling import as_path, explaining, library
from seisxr.formats.common import hdf5
from seisxr.formats.contract import ArrayLayout, File, Header
from seisxr.formats.das import fibre
from seisxr.model.errors import SeisImportError
from seisxr.model.time.inference import infer_timeline
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import check_range

# These unpickle: the first the file itself, the others its attributes, by way of PyTables.
_UNSAFE = ("PICKLE", "DASDAE", "H5SIMPLE")
_RAW = "XMLBinary"  # its reader takes a file, but only recognises and scans a folder
_NANOSECOND = np.timedelta64(1, "ns")
_FLOAT32 = 2.0**-23
_STAMP_GRAIN = 256  # ns: the resolution of a float64 near today's count of nanoseconds


class Place(NamedTuple):
    """One patch of a file. `times` (ns) and `places` are its coordinates as DASCore has them."""

    plugin: str
    version: str
    dims: tuple[str, ...]
    times: range | np.ndarray
    places: np.ndarray

    @property
    def across(self) -> str:
        """DASCore's name for the dimension of the channels."""
        return self.dims[self.dims[0] == "time"]


def may_know(file: File) -> bool:
    """Tell whether DASCore knows a file. If it is not installed, nobody can say."""
    try:
        return _recognised(file, None) is not None
    except SeisImportError:
        return False


def scan_array(plugin: str | None, file: File) -> list[Header]:
    """Describe each patch, from DASCore's summary and its first time steps."""
    found = _recognised(file, plugin)
    if found is None:
        raise file.error("DASCore", "none of its readers knows this file. Check format=.")
    with explaining(file, f"DASCore's {found[0]} reader"):
        headers = [_header(file, *found, summary) for summary in _summaries(file, *found)]
    if not headers:
        raise file.error(f"DASCore's {found[0]} reader", "it found no samples. Get a sound copy.")
    return headers


def read(file: File, where: Place, window: slice, channels: slice, out: np.ndarray) -> None:
    """Ask DASCore for a window of some channels."""
    if not out.size:
        return
    library(file, "DASCore")
    first, last = _bounds(where.times, window)
    ranges: dict[str, Any] = {"time": (_instant(first), _instant(last))}
    steps = np.diff(where.places)
    is_ordered = (steps > 0).all() or (steps < 0).all()
    if is_ordered:
        ranges[where.across] = _bounds(where.places, channels)
    with explaining(file, f"DASCore's {where.plugin} reader", quiet=True):
        for patch in _patches(file, where.plugin, where.version, ranges):
            data = np.asarray(patch.transpose(*where.dims).data)
            if not is_ordered:
                data = data[:, channels] if where.dims[0] == "time" else data[channels]
            if data.shape == out.shape:
                out[...] = data
                return
    raise file.error("DASCore", "its samples do not fit its own summary. Read it with DASCore.")


def _readers(plugin: str | None) -> Iterator[Any]:
    from dascore.io import FiberIO

    for reader in FiberIO.manager.yield_fiberio(format=plugin):
        methods = (reader.get_format, reader.scan, reader.read)
        uses_pytables = any("Tables" in str(inspect.signature(method)) for method in methods)
        if reader.name.upper() not in _UNSAFE and not uses_pytables:
            yield reader


def _reader(plugin: str, version: str) -> Any:
    readers = list(_readers(plugin))
    return next((reader for reader in readers if reader.version == version), readers[0])


def _recognised(file: File, plugin: str | None) -> tuple[str, str] | None:
    """Give the name and the version of the reader that knows a file."""

    def ask() -> tuple[str, str] | None:
        library(file, "DASCore")
        with explaining(file, "DASCore", quiet=True):
            if plugin is None and signatures.is_described_raw(file):
                return _reader(_RAW, "").get_format(os.path.dirname(as_path(file))) or None
            for reader in _readers(plugin):
                found = _knows(file, reader)
                if found:
                    return found
        return None

    return file.cached(("DASCore's format", plugin), ask)


def _call(file: File, reader: object, name: str, **options: object) -> Any:
    """Call a method of a reader on a file."""
    method = getattr(reader, name)
    if not hdf5.is_hdf5(file):
        return method(as_path(file), **options)
    # Its wrapper only opens a path. Our handle needs no lock, and no copy of a remote file.
    return inspect.unwrap(method)(reader, hdf5.root(file), **options)


def _knows(file: File, reader: Any) -> tuple[str, str] | None:
    is_for_hdf5 = "H5Reader" in str(inspect.signature(reader.get_format))
    if not reader.implements_get_format or is_for_hdf5 != hdf5.is_hdf5(file):
        return None
    try:
        return _call(file, reader, "get_format") or None
    except Exception:  # some tests fail on the files of others
        return None


def _summaries(file: File, plugin: str, version: str) -> list[Any]:
    if plugin == _RAW:  # its samples are mapped, not read
        return [patch.attrs for patch in _patches(file, plugin, version, {})]
    return _call(file, _reader(plugin, version), "scan", **_unsnapped(plugin, version))


def _unsnapped(plugin: str, version: str) -> dict[str, bool]:
    """Some readers move uneven times onto a grid unless they are told not to."""
    takes_it = "snap" in inspect.signature(_reader(plugin, version).read).parameters
    return {"snap": False} if takes_it else {}


def _patches(file: File, plugin: str, version: str, ranges: dict[str, object]) -> Iterator[Any]:
    """Read within some ranges. A reader may ignore them, so they are applied again."""
    options = ranges | _unsnapped(plugin, version)
    for patch in _call(file, _reader(plugin, version), "read", **options):
        part = patch.select(**ranges) if ranges else patch
        if part.size:
            yield part


def _probe(file: File, plugin: str, version: str, **ranges: object) -> Any:
    for patch in _patches(file, plugin, version, ranges):
        return patch
    raise file.error(f"DASCore's {plugin} reader", "it gave no samples where it had listed some.")


def _header(file: File, plugin: str, version: str, summary: Any) -> Header:
    from dascore.units import get_quantity_str

    dims = tuple(summary.dim_tuple)
    if not fibre.is_waveform(dims):
        cause = f"its dimensions are {', '.join(dims)}, not time and channels."
        raise file.error("DASCore", f"{cause} Read it with DASCore itself.")
    across = dims[dims[0] == "time"]
    time = summary.coords["time"]
    first, last = (int(np.datetime64(t, "ns").astype(np.int64)) for t in (time.min, time.max))
    step = 0 if time.step is None or time.step != time.step else int(time.step / _NANOSECOND)
    row = _probe(file, plugin, version, time=(_instant(first), _instant(first + 2 * abs(step))))
    places = row.coords.get_array(across)
    times: range | np.ndarray
    if step > 0:
        times = range(first, last + step // 2 + 1, step)
        header = Header("", first, _rate(step), len(times), row.data.dtype.newbyteorder("="))
        check_range(header.rate, first, len(times))
    else:
        column = _probe(file, plugin, version, **{across: _bounds(places, slice(0, 1))})
        stamps = column.coords.get_array("time").astype("datetime64[ns]").astype(np.int64)
        times = stamps
        header = Header("", first, Fraction(0), len(times), row.data.dtype.newbyteorder("="))
        timeline = infer_timeline(stamps)
        header.rate = timeline.rate if timeline else Fraction(0)
        header.times = timeline or stamps
    header.where = Place(plugin, version, tuple(row.dims), times, places)
    order = fibre.TIME_FIRST if row.dims[0] == "time" else fibre.TIME_FIRST[::-1]
    stated = get_quantity_str(row.attrs.data_units) or ""
    units, gain = fibre.library_units(stated, row.attrs.data_type)
    coords = fibre.channel_coords(_coords(row, across)) | {"gain": np.full(len(places), gain)}
    header.layout = ArrayLayout(order, len(places), coords)
    header.attrs = _attrs(row.attrs) | {"units": units}
    return header


def _rate(step: int) -> Fraction:
    """Give the whole rate that a step (ns) was rounded from, or else the step's own.

    DASCore takes the step from a float32, or from two stamps that were float64 seconds.
    """
    if SECOND % step and not step % _STAMP_GRAIN:
        for digits in (1, 2, 3):
            rate = Fraction(f"{SECOND / step:.{digits}g}")
            if abs(SECOND / rate - step) < 2 * _STAMP_GRAIN:
                return rate
    whole = round(SECOND / step)
    if whole and abs(SECOND / whole - step) <= max(1, step * _FLOAT32):
        return Fraction(whole)
    return Fraction(SECOND, step)


def _coords(patch: Any, across: str) -> dict[str, np.ndarray]:
    """Give the values that each channel has, with lengths in metres."""
    coords = {}
    for name, coord in patch.coords.coord_map.items():
        if patch.coords.dim_map[name] == (across,):
            is_length = coord.units is not None and coord.units.check("[length]")
            values = np.asarray(coord.values)
            coords[name] = values * float(coord.units.to("m").magnitude) if is_length else values
    if "distance" in coords:
        coords["distance"] = coords["distance"].astype(float)
    return coords


def _attrs(given: Any) -> dict[str, Any]:
    misc = {}
    for key, value in given.model_dump(exclude={"coords", "history", "dims", "path"}).items():
        if isinstance(value, str | int | float) and value != "" and value == value:
            misc[key] = value
    attrs: dict[str, Any] = {"misc": misc}
    length = fibre.number(given.get("gauge_length"))
    if length is not None:
        from dascore import get_quantity

        unit = get_quantity(given.get("gauge_length_units") or "m")
        attrs["gauge_length"] = length * float(unit.to("m").magnitude)
    return attrs


def _bounds(values: range | np.ndarray, part: slice) -> tuple[Any, Any]:
    """Give a range that holds just a part of some values, with room for rounding."""
    steps = np.abs(np.diff(values[:2] if isinstance(values, range) else values))
    step = steps.min() if len(steps) else 0
    margin = step / 4 if np.asarray(step).dtype.kind == "f" else int(step) // 4
    low, high = sorted((values[part.start], values[part.stop - 1]))
    return low - margin, high + margin


def _instant(nanoseconds: int) -> np.datetime64:
    return np.datetime64(int(nanoseconds), "ns")
