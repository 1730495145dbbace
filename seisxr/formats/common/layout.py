"""The layout that our Zarr stores and netCDF files share; docs/storage.md specifies it.

Whatever a release wrote must open in every later one. Raise `VERSION` with any change, keep
reading the older versions, and add a sample of the new one to tests/stored.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.contract import ArrayLayout, File, Header
from seisxr.model.channel import Times, label_of, times_of
from seisxr.model.datasets import unique_names
from seisxr.model.encoding import decode_attrs, dumps, encode_attrs, loads, parse_fraction
from seisxr.model.errors import FormatError, OtherContents, warn
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.time.timeline import Timeline

VERSION = 1
VERSION_KEY = "seisxr_format"
CONTENTS_KEY = "seisxr_contents"

_ARRAY = "samples"
_TABLE = ("segment_start", "segment_size", "segment_phase")
_AS_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_FIELDS: dict[str, Any] = {"id": str, "gain": Real, "units": str, "misc": Mapping}
_FIELDS |= {"loc": Location | None, "resp": Response | None, "notes": list | tuple | str}
_MOST_PADDING = 1 << 10  # characters by which a text coordinate may be wider than its values


@dataclass
class Variable:
    """An array to store, or one that is stored. Its attributes are plain text and numbers."""

    dims: tuple[str, ...]
    data: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)


def lay_out(arrays: Sequence[xr.DataArray]) -> tuple[dict[str, Any], dict[str, Variable]]:
    """Give the root attributes and the variables that hold channels, or one nodal array."""
    names = unique_names((da.attrs.get("id") or "" for da in arrays), reserved=_TABLE)
    variables: dict[str, Variable] = {}
    contents, timelines, rows = [], [], 0
    for number, (name, da) in enumerate(zip(names, arrays, strict=True)):
        dim, times = "time" if len(arrays) == 1 else f"time_{number}", times_of(da)
        entry: dict[str, Any] = {"name": name if da.ndim == 1 else _ARRAY, "time": dim}
        if isinstance(times, Timeline):
            entry |= {"rate": str(times.rate), "segments": [rows, rows + len(times.sizes)]}
            timelines.append(times)
            rows += len(times.sizes)
        else:
            variables[dim] = Variable((dim,), times, _AS_TIME)
        attrs = encode_attrs(da.attrs)
        facts = [str(k) for k, v in da.coords.variables.items() if v.dims == ("channel",)]
        warn_of_lost_coords(da, facts)
        if da.ndim == 2:
            entry["coords"], columns = _lay_out_coords(da, facts)
            variables |= columns
            attrs["coordinates"] = " ".join(columns)
        dims = tuple(dim if d == "time" else str(d) for d in da.dims)
        variables[entry["name"]] = Variable(dims, da.data, attrs)
        contents.append(entry)
    table = zip(*((t.starts, t.sizes, t.phases) for t in timelines), strict=True)
    for name, parts in zip(_TABLE, table, strict=False):
        as_time = _AS_TIME if name == "segment_start" else {}
        variables[name] = Variable(("segment",), np.concatenate(parts), as_time)
    return {VERSION_KEY: VERSION, CONTENTS_KEY: json.dumps(contents)}, variables


def warn_of_lost_coords(da: xr.DataArray, kept: Sequence[Hashable]) -> None:
    """Name the coordinates other than the time and those `kept`."""
    if lost := ", ".join(str(key) for key in da.coords if key not in (*kept, "time")):
        warn(f"The coordinates {lost} of {label_of(da)} are not stored. Put them in misc.")


def _lay_out_coords(
    da: xr.DataArray, keys: list[str]
) -> tuple[dict[str, Any], dict[str, Variable]]:
    """Store numbers and text as they are, and anything else as JSON text."""
    entries, variables = {}, {}
    for key, name in zip(keys, unique_names(keys, reserved=(*_TABLE, _ARRAY)), strict=True):
        values = da[key].values
        is_text = values.dtype.kind in "UTO" and all(
            isinstance(value, str) and value.isprintable() for value in values
        )
        kind = "text" if is_text else "number" if values.dtype.kind in "iuf" else "json"
        if kind == "json":
            values = np.array([dumps(value, f"the coordinate {key}") for value in values])
        stored = values if kind == "number" else values.astype(object)
        variables[name] = Variable(("channel",), stored, encode_attrs(da[key].attrs))
        entries[key] = {"name": name, "kind": kind, "dtype": da[key].values.dtype.str}
    return entries, variables


def headers(
    file: File, root: Mapping[str, Any], get: Callable[[str], Variable], *, nodal: bool
) -> list[Header]:
    """Describe the stored channels, or the nodal array. `get` opens a variable, unread."""
    version = root.get(VERSION_KEY)
    if version is None:
        raise file.error(
            "the root", "seisxr did not write it, or not to the end. Open it with xarray."
        )
    if not isinstance(version, Real) or version != VERSION:
        raise file.error(
            "the root", f"it has layout {version}; this reads {VERSION}. Upgrade seisxr."
        )
    try:
        contents = json.loads(root[CONTENTS_KEY])
        if not all(isinstance(entry, dict) for entry in contents):
            raise TypeError("an entry is not a mapping")
        if any("coords" in entry for entry in contents) != nodal:
            holds = "channels. Use sx.read" if nodal else "a nodal array. Use sx.read_nodal"
            raise OtherContents(*file.error("the contents", f"it holds {holds}.").args)
        return list(_headers(file, contents, get))
    except FormatError:
        raise
    except (LookupError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise file.error(
            "the contents", f"they are damaged ({error!r}). Write it again."
        ) from error


def _headers(
    file: File, contents: list[dict[str, Any]], get: Callable[[str], Variable]
) -> Iterator[Header]:
    is_tabled = any("rate" in entry for entry in contents)
    table = [np.asarray(get(name).data[...]) for name in _TABLE] if is_tabled else []
    seen: Counter[Any] = Counter()
    for entry in contents:
        variable, rate = _named(get, entry["name"]), parse_fraction(entry.get("rate", "0"))
        times: Times
        if rate:
            times = Timeline.stored(rate, *(column[slice(*entry["segments"])] for column in table))
        else:
            times = np.asarray(_named(get, entry["time"]).data[...]).astype("i8", casting="equiv")
        sizes = dict(zip(variable.dims, variable.data.shape, strict=True))
        dims = ["channel", "time"] if "coords" in entry else [entry["time"]]
        if sorted(variable.dims) != dims or variable.data.dtype.kind not in "biufc":
            raise ValueError(f"{entry['name']} does not hold numbers along {dims}")
        if getattr(times, "shape", (times.size,)) != (sizes[entry["time"]],):
            raise ValueError(f"the times of {entry['name']} do not fit its samples")
        attrs = decode_attrs({k: v for k, v in variable.attrs.items() if k != "coordinates"})
        _set_aside_odd_fields(file, entry["name"], attrs)
        starts = times.starts if isinstance(times, Timeline) else times
        start, dtype = int(starts.min()) if times.size else 0, np.dtype(variable.data.dtype)
        header = Header(attrs.get("id", ""), start, rate, times.size, dtype, entry["name"], attrs)
        # Channels that were stored apart stay apart, even if they are alike.
        header.times, header.slot = times, seen[header.id, rate]
        seen[header.id, rate] += 1
        if "coords" in entry:
            coords = {
                key: _column(_named(get, column["name"]), column, sizes["channel"])
                for key, column in dict(entry["coords"]).items()
            }
            first, second = variable.dims
            header.layout = ArrayLayout((first, second), sizes["channel"], coords)
        yield header


def _named(get: Callable[[str], Variable], name: object) -> Variable:
    if not isinstance(name, str):
        raise TypeError(f"{name!r} is not the name of a variable")
    return get(name)


def _set_aside_odd_fields(file: File, place: str, attrs: dict[Any, Any]) -> None:
    """Move to ``misc`` each field whose value is not of the field's type."""
    odd = [
        key for key, kind in _FIELDS.items() if key in attrs and not isinstance(attrs[key], kind)
    ]
    if "notes" not in odd and not all(isinstance(note, str) for note in attrs.get("notes", ())):
        odd.append("notes")
    if odd:
        moved = {key: attrs.pop(key) for key in odd}
        attrs["misc"] = {**attrs.get("misc", {}), **moved}
        file.warn(place, f"moved to misc, for being of the wrong type: {', '.join(odd)}.")


def _column(variable: Variable, entry: dict[str, str], count: int) -> xr.Variable:
    if variable.data.shape != (count,):
        raise ValueError(f"{entry['name']} does not have a value for each channel")
    values = np.asarray(variable.data[...])
    if entry["kind"] != "number":
        texts = [text.decode() if isinstance(text, bytes) else text for text in values.tolist()]
        items = texts if entry["kind"] == "text" else map(loads, texts)
        values = np.fromiter(items, object, len(texts))
        if not str(entry["dtype"]).startswith("Str"):
            dtype = np.dtype(entry["dtype"])
            if dtype.itemsize > 4 * (max(map(len, texts), default=0) + _MOST_PADDING):
                dtype = np.dtype(dtype.kind)  # as wide as its values
            values = values.astype(dtype)
    elif values.dtype.kind not in "iuf":
        raise ValueError(f"{entry['name']} does not hold numbers")
    return xr.Variable("channel", values, decode_attrs(variable.attrs))
