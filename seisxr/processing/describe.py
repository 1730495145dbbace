"""Changing what is said about a channel: its fields and its notes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypedDict, Unpack

import numpy as np

from seisxr.model import ids
from seisxr.model.channel import Times
from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.fields import field, with_fields, without_coords
from seisxr.model.notes import call_text, make_note, step_note
from seisxr.model.record import Record
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import Instant, format_time, parse_time, to_datetime64
from seisxr.model.time.timeline import Timeline, check_range
from seisxr.processing.operation import finish
from seisxr.processing.select import ids_of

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


def update(records: Sequence[Record], **fields: Unpack[Fields]) -> list[Record]:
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
    shown = dict(given)
    if "start" in given:
        shown["start"] = format_time(parse_time(given["start"]))
    note = step_note(call_text("update", **shown), f"set {', '.join(given)}")
    results = []
    for record in records:
        times = _corrected_times(record, given.get("fs"), given.get("start"))
        result = finish(record, None, note, times)
        if not record.is_nodal and "gain" in given:
            result = without_coords(result, ["gain"])
        results.append(with_fields(result, **_new_fields(record, given)))
    return results


def _new_fields(record: Record, given: Mapping[str, Any]) -> dict[str, object]:
    new = {key: value for key, value in given.items() if key not in (*_CODES, "fs", "start")}
    if "gain" in new:
        new["gain"] = float(new["gain"])
    if "misc" in new:
        new["misc"] = np.array([{**(own or {}), **new["misc"]} for own in field(record, "misc")])
    if any(key in given for key in ("id", *_CODES)):
        renamed = [_with_codes(given.get("id", id), given) for id in ids_of([record])]
        new["id"] = np.array(renamed, str) if record.is_nodal else renamed[0]
    return new


def namestrip(records: Sequence[Record], convention: ids.Convention = "file") -> list[Record]:
    """Remove unwanted characters from each channel's ``name``; see `sx.codes.namestrip`.

    Parameters
    ----------
    convention : {"file", "html", "julia", "markdown", "seed", "strict"}

    Examples
    --------
    >>> sx.channel(name="Vault 2: N/S?").seis.namestrip().attrs["name"]
    'Vault 2 NS'
    """
    call = call_text("namestrip", convention=convention)
    results = []
    for record in records:
        names = field(record, "name").tolist()
        stripped = [ids.namestrip(name, convention) for name in names]
        if stripped != names:
            old = "" if "name" in record.coords else f" from {names[0]!r}"
            note = step_note(call, f"changed the name{old}")
            record = finish(record, None, note, name=np.array(stripped, str))
        results.append(record)
    return results


def note(records: Sequence[Record], text: str) -> list[Record]:
    """Add a time-stamped note of your own to every channel; use `only` for some.

    Examples
    --------
    >>> sx.channel([1, 2], fs=1).seis.note("vault flooded").attrs["notes"]
    ['20... ¦ vault flooded']
    """
    if not isinstance(text, str):
        raise SeisTypeError(f"A note is text, not a {type(text).__name__}.")
    line = make_note(text)
    return [finish(record, None, line) for record in records]


def clear_notes(records: Sequence[Record]) -> list[Record]:
    """Remove all notes from every channel; use `only` for some.

    Examples
    --------
    >>> sx.channel([1, 2], fs=1).seis.demean().seis.clear_notes().attrs["notes"]
    []
    """
    return [record.with_attrs({**record.attrs, "notes": []}) for record in records]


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


def _corrected_times(record: Record, fs: Any, start: Any) -> Times | None:
    if fs is None and start is None:
        return None
    times = record.times
    if fs is not None and not isinstance(times, Timeline) and record.size:
        raise SeisValueError(f"Cannot set the rate of {record.label}: it is irregularly sampled.")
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
