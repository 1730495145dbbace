"""NodalData: one matrix of float32, described channel by channel."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.contract import ArrayLayout, Header
from seisxr.formats.seisio import channels, extras
from seisxr.formats.seisio.cursor import Cursor, counts
from seisxr.formats.seisio.misc import CODES, read_misc
from seisxr.formats.seisio.samples import find_run
from seisxr.model.channel import times_of
from seisxr.model.nodal import GEO_COORDS, GRID_COORDS, channels_of
from seisxr.model.record import Record
from seisxr.model.stacking import split_facts

DTYPE = np.dtype("f4")


def read_nodal(cursor: Cursor) -> tuple[list[Header], Header | None]:
    """Give a header for each channel, and one for the array if all share their times."""
    count = cursor.count()
    types = cursor.take(2 * count)
    code = cursor.byte()
    rows = cursor.array("i8", count).tolist()
    shared = channels.read_origin(cursor) | {"misc": read_misc(cursor)}
    sections = extras.restore(cursor, shared, {})
    shared = sections.get("attrs", {}) | shared
    info = shared.pop("misc")
    found = channels.read_columns(cursor, types, rows, is_event=False)
    size = cursor.count()
    width = cursor.count()
    if width != count:
        raise cursor.error(f"the matrix has {width} columns for {count} channels")
    headers = channels.as_headers(cursor, found, [find_run(cursor, code, size) for _ in found])
    array = None
    if headers and headers[0].rate and all(h.times is headers[0].times for h in headers):
        array = _as_array(cursor, headers, info, sections.get("coords", {}))
        array.attrs = shared | dict(array.attrs)
    for header in headers:
        header.attrs = {**shared, **header.attrs, "misc": info | header.attrs["misc"]}
    return headers, array


def write_nodal(da: xr.DataArray) -> tuple[bytes, list[channels.Channel]]:
    """Undo `read_nodal`, up to the samples. Coordinates that are no field go into ``misc``."""
    origin, attrs = channels.split_origin(da.attrs)
    others = {key: attrs.pop(key) for key in attrs.keys() - channels.FIELDS}
    outline = da.copy(deep=False, data=np.broadcast_to(DTYPE.type(0), da.shape))
    outline.attrs = attrs | {"misc": {}}
    times = times_of(da)
    count = da.sizes["channel"]
    rows = [channels.Channel(row.attrs, times) for row in channels_of([Record.of(outline)])]
    if not np.array_equal(labels := da["channel"].values, np.arange(count)):
        for row, label in zip(rows, labels, strict=True):
            row.attrs["misc"]["channel"] = label
    coords = {
        str(key): [coord.dtype.str if coord.dtype.kind in "biufcmM" else "", coord.attrs]
        for key, coord in da.coords.variables.items()
        if "time" not in coord.dims and not _is_implied(key, coord, rows)
    }
    info = extras.pack({"misc": attrs.get("misc", {})}, {}, attrs=others, coords=coords)
    types, sizes, columns = channels.write_columns(rows, is_event=False)
    parts = [counts(count), types, bytes([CODES[DTYPE]]), sizes, origin, info, columns]
    return b"".join([*parts, counts(times.size, count)]), rows


def _is_implied(key: object, coord: xr.Variable, rows: list[channels.Channel]) -> bool:
    """Tell whether the fields of the channels give a coordinate back as it is."""
    if key in channels.FIELDS:
        return True
    if not rows or key in rows[0].attrs["misc"] or key == "x":  # x alone reads as distance
        return False
    is_known = key == "channel" or (coord.dtype == float and not np.isnan(coord.values).all())
    return is_known and coord.attrs == ({"units": "m"} if key == "distance" else {})


def _as_array(
    cursor: Cursor, headers: list[Header], info: dict[str, Any], described: dict[str, Any]
) -> Header:
    """Describe the channels as one array. `described` names the coordinates that we wrote."""
    first = headers[0]
    in_misc = [key for key in described if all(key in h.attrs["misc"] for h in headers)]
    every = [
        {**h.attrs, "misc": {k: v for k, v in h.attrs["misc"].items() if k not in in_misc}}
        for h in headers
    ]
    coords, attrs = split_facts(every)
    attrs["notes"] = list(dict.fromkeys(note for row in every for note in row["notes"]))
    if all(row["notes"] == first.attrs["notes"] for row in every):
        attrs["notes"] = first.attrs["notes"]  # with any repeats
    if "misc" in coords:
        coords["misc"] = np.fromiter((info | misc for misc in coords["misc"]), object, len(every))
    attrs["misc"] = info | attrs.get("misc", {})
    if "x" in described and "x" not in coords and "distance" in coords:
        coords["x"] = coords.pop("distance")
    for key in in_misc:
        coords[key] = np.fromiter((h.attrs["misc"][key] for h in headers), object, len(every))
    try:
        coords |= _typed(coords, described, len(every))
    except extras.FAULTS:
        extras.damaged(cursor)
    layout = ArrayLayout(("channel", "time"), len(every), coords)
    return dataclasses.replace(first, id="", attrs=attrs, layout=layout, slot=0)


def _typed(coords: dict[str, Any], described: dict[str, Any], count: int) -> dict[str, Any]:
    """Give coordinates the types and attributes that they had."""
    typed = {}
    for key, (dtype, attrs) in described.items():
        values = coords.get(key)
        if values is None and key in (*GEO_COORDS, *GRID_COORDS, "distance"):
            values = np.full(count, np.nan)  # a location has no trace of an unknown column
        if values is not None:
            if not dtype and all(isinstance(value, str) for value in values):
                values = values.astype(str)
            # SeisIO.jl may have changed the values, so that they no longer fit their type.
            with np.errstate(all="ignore"):
                cast = values.astype(dtype or values.dtype)
            is_same = ((cast == values) | (cast != cast)).all()
            typed[key] = xr.Variable("channel", cast if is_same else values, attrs)
    return typed
