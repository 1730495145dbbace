"""The objects of version 0.2, in which every channel is a Blosc frame."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from seisxr.formats.contract import Header
from seisxr.formats.seisio import channels, events, misc
from seisxr.formats.seisio.cursor import Cursor, decode
from seisxr.formats.seisio.instruments import NOT_NORMALISED, geographic
from seisxr.formats.seisio.objects import Stored
from seisxr.formats.seisio.samples import find_run
from seisxr.formats.seisio.times import read_matrix
from seisxr.model.events import EQLoc, EQMag, SeisEvent, SeisHdr, SeisSrc
from seisxr.model.events.event import NO_SOURCE, PATH_FIELDS
from seisxr.model.station.responses import PZResp64

KINDS = {ord("D"): "SeisData", ord("H"): "SeisHdr", ord("E"): "SeisEvent"}

_ID_SIZE = 15


def read_object(cursor: Cursor, kind: str) -> Stored:
    """Read all of an object but its samples. A header with a mechanism is an event."""
    if kind == "SeisData":
        return Stored(kind, None, _read_channels(cursor))
    event = _read_header(cursor)
    if kind == "SeisHdr" and event.source == NO_SOURCE:
        return Stored(kind, event.hdr)
    headers = _read_channels(cursor) if kind == "SeisEvent" else []
    for header in headers:  # this version has no fields for them
        paths = {key: header.attrs["misc"].get(key) for key in PATH_FIELDS}
        header.attrs = {**header.attrs, **{k: v for k, v in paths.items() if isinstance(v, float)}}
    return Stored("SeisEvent", event, headers)


def _read_header(cursor: Cursor) -> SeisEvent:
    id, time, *sizes = cursor.numbers("5q")
    value = events.read_magnitude(cursor)
    place = cursor.numbers("3d")
    tensor, (moment, share), planes, axes = (cursor.numbers(f"{n}d") for n in (6, 2, 6, 9))
    letters = cursor.text(2).strip(" \0")
    separator = cursor.take(1)
    intensity = cursor.byte()
    scale, src = map(cursor.text, sizes[:2])
    notes = _split(cursor.take(sizes[2]), separator)
    # The scale is stored as the letters after its M.
    mag = EQMag(value, letters if letters[:1] in "Mm" else "M" + letters)
    hdr = SeisHdr(
        str(id), events.origin_time(time), EQLoc(*place) if any(place) else EQLoc(), mag
    ).replace(int=(intensity, scale) if intensity else None, src=src, notes=notes)
    # What the three numbers of an axis mean is not recorded anywhere.
    rest = {"double_couple_percent": share, "axes_ptn": np.reshape(axes, (3, 3))}
    source = SeisSrc(
        m0=moment or None,
        mt=tensor if any(tensor) else (),
        planes=(planes[:3], planes[3:]) if any(planes) else (),
        misc={key: value for key, value in rest.items() if np.any(value)},
    )
    source = source if source == NO_SOURCE else source.replace(eid=hdr.id, src=src)
    return SeisEvent(hdr.replace(misc=_read_misc(cursor)), source)


def _read_channels(cursor: Cursor) -> list[Header]:
    found = []
    runs = []
    for _ in range(cursor.numbers("I")[0]):
        entries, roots, *sizes, notes_size, frame_size, size = (cursor.count() for _ in range(8))
        columns = read_matrix(cursor, entries // 2)
        fs, gain, *place = cursor.numbers("7d")
        fields = dict(zip(("lat", "lon", "el", "az", "inc"), place, strict=True))
        attrs = {"fs": fs, "gain": gain, "loc": geographic(**fields) if any(place) else None}
        if fields["inc"] == 180:
            cursor.remark("inc is 180, or down. This version also wrote that for up: check it.")
        attrs["resp"] = _read_response(cursor, roots)
        separator = cursor.take(1)
        code = cursor.byte()
        attrs["id"] = cursor.text(_ID_SIZE).rstrip(" \0")
        attrs |= zip(("units", "src", "name"), map(cursor.text, sizes), strict=True)
        attrs["notes"] = _split(cursor.take(notes_size), separator)
        runs.append(find_run(cursor, code, frame_size, is_frame=True))
        if runs[-1].size != size:
            raise cursor.error(f"{attrs['id']} has {runs[-1].size} of its {size} samples")
        found.append(channels.Found(attrs | {"misc": _read_misc(cursor)}, columns))
    return channels.as_headers(cursor, found, runs)


def _read_response(cursor: Cursor, size: int) -> PZResp64 | None:
    """Read a column of zeros and one of poles. The shorter was padded with 0."""
    roots = misc.as_complex(0x72, cursor.array("f8", size), cursor.array("f8", size))
    if size % 2:
        raise cursor.error(f"a response has {size} numbers in two columns")
    if not roots.any():
        return None
    zeros, poles = roots.reshape(2, -1)
    cursor.remark(NOT_NORMALISED)
    if not zeros[-1] and poles[-1]:
        cursor.remark("this version pads the zeros of a response with 0. Check their number.")
    return PZResp64(p=tuple(np.trim_zeros(poles, "b")), z=tuple(zeros))


def _read_misc(cursor: Cursor) -> dict[str, Any]:
    count = cursor.count()
    if not count:
        return {}
    size = cursor.count()
    separator = cursor.take(1)
    keys = _split(cursor.take(size), separator) or [""]
    if len(keys) != count:
        raise cursor.error(f"misc has {count} values and {len(keys)} keys")
    return {key: _read_value(cursor, cursor.byte()) for key in keys}


def _read_value(cursor: Cursor, code: int) -> Any:
    if code == misc.STRING:
        return cursor.text(cursor.count())
    if not code & misc.ARRAY:
        return misc.read_value(cursor, code)
    shape = misc.read_shape(cursor, cursor.byte())
    code = code - misc.ARRAY
    size = math.prod(shape)
    if code == misc.STRING:
        separator = cursor.take(1) if size else b""
        items = (_split(cursor.take(cursor.count()), separator) or [""]) if size else []
    elif code & misc.COMPLEX:
        real, imag = (misc.read_items(cursor, code - misc.COMPLEX, size) for _ in range(2))
        items = misc.as_complex(code, real, imag)
    else:
        items = misc.read_items(cursor, code, size)
    return misc.shaped(cursor, items, shape)


def _split(joined: bytes, separator: bytes) -> list[str]:
    return [decode(part) for part in joined.split(separator)] if joined else []
