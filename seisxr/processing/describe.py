"""Changing what is said about a channel: its fields and its notes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr

from seisxr.model import ids
from seisxr.model.channel import Times, label_of, times_of
from seisxr.model.containers import channel_dim, ids_of, is_nodal
from seisxr.model.encoding import decode_attrs
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.notes import call_text, make_note, with_notes
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import Instant, format_time, parse_time, to_datetime64
from seisxr.model.time.timeline import Timeline, check_range
from seisxr.processing.operation import finish, unchanged

_CODES = ("network", "station", "location", "channel")
_TYPES: dict[str, tuple[Any, str]] = dict.fromkeys(
    ("id", "name", "units", "src", *_CODES), (str, "text")
) | {
    "gain": (numbers.Real, "a number"),
    "loc": (Location | None, "a location such as sx.GeoLoc, or None"),
    "resp": (Response | None, "a response such as sx.PZResp, or None"),
    "misc": (Mapping, "a dict"),
    "fs": (numbers.Real, "a number"),
    "start": (object, "a time"),
}


class Fields(TypedDict, total=False):
    """What `update` can set."""

    id: str
    network: str
    station: str
    location: str
    channel: str
    name: str
    gain: float
    units: str
    loc: Location | None
    resp: Response | None
    src: str
    misc: Mapping[str, Any]
    fs: float | Fraction
    start: Instant | float


def update(da: xr.DataArray, **fields: Unpack[Fields]) -> xr.DataArray:
    """Correct the metadata of every channel; use `only` for some. No sample changes.

    Parameters
    ----------
    id, name, gain, units, loc, resp, src
        As for `sx.channel`. A new `gain` or `units` relabels the samples, and does not scale them.
    network, station, location, channel : str
        One code of the id.
    misc : dict
        Entries to add or replace.
    fs : float or Fraction
        The true rate in Hz. Each segment keeps its first time; nothing is resampled.
    start : str, datetime, datetime64 or float
        The true time of the earliest sample. All samples move with it.

    Returns
    -------
    Same type as the input

    Examples
    --------
    >>> da = sx.channel([1, 2], id="XX.A..HHZ", fs=1).seis.update(network="UW", gain=400)
    >>> da.attrs["id"], da.attrs["gain"]
    ('UW.A..HHZ', 400.0)
    """
    given: dict[str, Any] = dict(fields)
    _check_fields(given)
    new = {key: value for key, value in given.items() if key not in (*_CODES, "fs", "start")}
    attrs = decode_attrs(da.attrs)
    if "gain" in new:
        new["gain"] = float(new["gain"])
    if "misc" in new and "misc" in da.coords:
        new["misc"] = np.array([{**(own or {}), **new["misc"]} for own in da["misc"].values])
    elif "misc" in new:
        new["misc"] = {**attrs.get("misc", {}), **new["misc"]}
    if any(key in given for key in ("id", *_CODES)):
        renamed = [_with_codes(given.get("id", id), given) for id in ids_of(da)]
        new["id"] = np.array(renamed, str) if is_nodal(da) else renamed[0]
    times = _corrected_times(da, given.get("fs"), given.get("start"))
    if "start" in given:
        given["start"] = format_time(parse_time(given["start"]))
    call = call_text("update", **given)
    return _with_fields(finish(da, da.data, call, f"set {', '.join(given)}", times), new)


def namestrip(da: xr.DataArray, convention: ids.Convention = "file") -> xr.DataArray:
    """Remove unwanted characters from each channel's ``name``; see `sx.codes.namestrip`.

    Parameters
    ----------
    convention : {"file", "html", "julia", "markdown", "seed", "strict"}

    Examples
    --------
    >>> sx.channel(name="Vault 2: N/S?").seis.namestrip().attrs["name"]
    'Vault 2 NS'
    """
    is_column = "name" in da.coords
    names = da["name"].values.tolist() if is_column else [decode_attrs(da.attrs).get("name", "")]
    stripped = [ids.namestrip(name, convention) for name in names]
    if stripped == names:
        return unchanged(da)
    old = "" if is_column else f" from {names[0]!r}"
    call = call_text("namestrip", convention=convention)
    result = finish(da, da.data, call, f"changed the name{old}")
    return _with_fields(result, {"name": np.array(stripped, str) if is_column else stripped[0]})


def note(da: xr.DataArray, text: str) -> xr.DataArray:
    """Add a time-stamped note of your own to every channel; use `only` for some.

    Examples
    --------
    >>> sx.channel([1, 2], fs=1).seis.note("vault flooded").attrs["notes"]
    ['20... ¦ vault flooded']
    """
    if not isinstance(text, str):
        raise SeisTypeError(f"A note is text, not a {type(text).__name__}.")
    result = da.copy(deep=False)
    result.attrs = with_notes(decode_attrs(da.attrs), make_note(text))
    return result


def clear_notes(da: xr.DataArray) -> xr.DataArray:
    """Remove all notes from every channel; use `only` for some.

    Examples
    --------
    >>> sx.channel([1, 2], fs=1).seis.demean().seis.clear_notes().attrs["notes"]
    []
    """
    return unchanged(da).assign_attrs(notes=[])


def _check_fields(given: Mapping[str, Any]) -> None:
    if not given or given.keys() - _TYPES.keys():
        unknown = min(given.keys() - _TYPES.keys(), default="nothing")
        raise SeisTypeError(
            f"Cannot update {unknown}. The fields are: {', '.join(_TYPES)}. "
            "Put anything else in misc={...}."
        )
    for key, value in given.items():
        if not isinstance(value, _TYPES[key][0]):
            raise SeisTypeError(f"{key} must be {_TYPES[key][1]}, not {value!r}.")
        if key in _CODES and "." in value:
            raise SeisValueError(f"The {key} code {value!r} holds a dot. Set a whole id with id=.")
    if not (math.isfinite(gain := given.get("gain", 1.0)) and gain):
        raise SeisValueError(f"gain must be finite and not zero, not {gain!r}.")


def _with_codes(id: str, given: Mapping[str, Any]) -> str:
    if given.keys().isdisjoint(_CODES):
        return id
    codes = ids.split_id(id or "...")
    if codes is None:
        raise SeisValueError(f"The id {id!r} is not NET.STA.LOC.CHA. Set a whole id with id=.")
    return ".".join(given.get(key, code) for key, code in zip(_CODES, codes, strict=True))


def _with_fields(da: xr.DataArray, new: Mapping[str, Any]) -> xr.DataArray:
    """Set fields on an array that nobody else holds. On a nodal one, some are coordinates."""
    for key, value in new.items():
        if is_nodal(da) and (isinstance(value, np.ndarray) or key == "gain"):
            dim = channel_dim(da)
            da = da.assign_coords({key: (dim, np.full(da.sizes[dim], value))})
            da.attrs.pop(key, None)
        else:
            da = da.drop_vars(key) if key in da.coords else da
            da.attrs[key] = value
    return da.rename(new["id"] or None) if "id" in new and not is_nodal(da) else da


def _corrected_times(da: xr.DataArray, fs: Any, start: Any) -> Times | None:
    if fs is None and start is None:
        return None
    times = times_of(da)
    if fs is not None and not isinstance(times, Timeline) and da.size:
        raise SeisValueError(f"Cannot set the rate of {label_of(da)}: it is irregularly sampled.")
    starts = times.starts if isinstance(times, Timeline) else times
    if start is not None and len(starts):
        shift = parse_time(start) - int(starts.min())
        for limit in (starts.min(), starts.max()):
            to_datetime64(int(limit) + shift)
        starts = (starts.astype(object) + shift).astype(np.int64)
    if fs is None and not isinstance(times, Timeline):
        return starts
    old = times if isinstance(times, Timeline) else Timeline(exact_rate(fs), [], [])
    rate = old.rate if fs is None else exact_rate(fs)
    for first, size in zip(starts.tolist(), old.sizes.tolist(), strict=True):
        check_range(rate, first, size)
    return Timeline(rate, starts, old.sizes, old.phases if rate == old.rate else None)
