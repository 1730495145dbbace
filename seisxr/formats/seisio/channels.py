"""The description of channels, alone or in a collection: everything but their samples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import Header
from seisxr.formats.seisio import extras
from seisxr.formats.seisio.cursor import (
    FLOAT,
    SHORT_TEXT,
    STRINGS,
    TEXT,
    Codec,
    Cursor,
    counts,
    packed,
    read_fields,
    together,
)
from seisxr.formats.seisio.events import PHASES
from seisxr.formats.seisio.instruments import LOCATION, RESPONSE, read_location, read_response
from seisxr.formats.seisio.misc import read_misc
from seisxr.formats.seisio.samples import Run, find_run
from seisxr.formats.seisio.times import (
    exact_form,
    from_matrix,
    fs_of,
    read_matrix,
    refined,
    to_matrix,
)
from seisxr.model.channel import Times
from seisxr.model.events.event import PATH_FIELDS
from seisxr.model.time.timeline import Timeline

_PATH = " ".join(PATH_FIELDS)
_FIELDS: dict[str, Codec] = dict.fromkeys(("id", "name", "units", "src"), SHORT_TEXT)
_FIELDS |= {"loc": LOCATION, "resp": RESPONSE, "notes": STRINGS}
_EVENT_FIELDS = _FIELDS | {_PATH: together(3), "pha": PHASES}
FIELDS = frozenset({*_FIELDS, "fs", "gain", "misc"})


class Channel(NamedTuple):
    """A channel to write."""

    attrs: Mapping[str, Any]
    times: Times


class Found(NamedTuple):
    """A channel's fields and time matrix, as they were read."""

    attrs: dict[str, Any]
    columns: Integers


def read_single(cursor: Cursor, is_event: bool) -> Header:
    """Read a channel that is an object by itself."""
    front = {"id": TEXT, "name": TEXT, "loc": LOCATION, "fs": FLOAT, "gain": FLOAT}
    attrs = read_fields(cursor, front | {"resp": RESPONSE, "units": TEXT})
    if is_event:
        attrs |= {key: _EVENT_FIELDS[key].read(cursor) for key in (_PATH, "pha")}
    attrs |= {"src": TEXT.read(cursor), "misc": read_misc(cursor), "notes": STRINGS.read(cursor)}
    found = Found(attrs, read_matrix(cursor, cursor.count()))
    return as_headers(cursor, [found], [find_run(cursor, cursor.byte(), cursor.count())])[0]


def write_single(channel: Channel, is_event: bool) -> bytes:
    """Undo `read_single`, up to the type of the samples."""
    ((attrs, columns, misc),) = _prepared([channel], is_event)
    parts = [TEXT.write(attrs["id"]), TEXT.write(attrs["name"]), LOCATION.write(attrs["loc"])]
    parts += [packed([attrs["fs"], attrs["gain"]], "f8"), RESPONSE.write(attrs["resp"])]
    parts += [TEXT.write(attrs["units"])]
    parts += [_EVENT_FIELDS[key].write(attrs[key]) for key in (_PATH, "pha") if is_event]
    parts += [TEXT.write(attrs["src"]), misc, STRINGS.write(attrs["notes"])]
    return b"".join([*parts, counts(columns.shape[1]), packed(columns.T, "i8")])


def read_collection(cursor: Cursor, is_event: bool) -> list[Header]:
    """Read a SeisData or an EventTraceData."""
    count = cursor.count()
    types = cursor.take(2 * count)
    sample_codes = cursor.take(count)
    is_compressed = cursor.byte()
    rows, lengths = (cursor.array("i8", count).tolist() for _ in range(2))
    found = read_columns(cursor, types, rows, is_event)
    pairs = zip(sample_codes, lengths, strict=True)
    return as_headers(cursor, found, [find_run(cursor, *pair, is_compressed > 0) for pair in pairs])


def read_columns(cursor: Cursor, types: bytes, rows: list[int], is_event: bool) -> list[Found]:
    """Read from the ids to the time matrices. Each field is complete before the next begins."""
    count = len(rows)

    def texts() -> list[str]:
        values = STRINGS.read(cursor)
        if len(values) != count:
            raise cursor.error(f"there are {len(values)} strings for {count} channels")
        return values

    table: dict[str, list[Any]] = {"id": texts(), "name": texts()}
    table["loc"] = cursor.each(read_location, types[:count])
    table |= {key: cursor.array("f8", count).tolist() for key in ("fs", "gain")}
    table["resp"] = cursor.each(read_response, types[count:])
    table["units"] = texts()
    if is_event:
        paths = Cursor.over(packed(cursor.array("f8", 3 * count).reshape(3, count), "f8"))
        table[_PATH] = [_EVENT_FIELDS[_PATH].read(paths) for _ in rows]
        table["pha"] = [PHASES.read(cursor) for _ in rows]
    table["src"] = texts()
    table["misc"] = [read_misc(cursor) for _ in rows]
    table["notes"] = [STRINGS.read(cursor) for _ in rows]
    return [
        Found(dict(zip(table, values, strict=True)), read_matrix(cursor, size))
        for size, *values in zip(rows, *table.values(), strict=True)
    ]


def write_columns(channels: Sequence[Channel], is_event: bool) -> tuple[bytes, bytes, bytes]:
    """Give the types of locations and responses, the rows of the time matrices, and the rest."""
    prepared = list(_prepared(channels, is_event))

    def column(key: str) -> list[Any]:
        return [attrs[key] for attrs, _, _ in prepared]

    locations, responses = (list(map(_FIELDS[k].write, column(k))) for k in ("loc", "resp"))
    parts = [STRINGS.write(column("id")), STRINGS.write(column("name"))]
    parts += [loc[1:] for loc in locations]
    parts += [packed(column("fs"), "f8"), packed(column("gain"), "f8")]
    parts += [resp[1:] for resp in responses]
    parts += [STRINGS.write(column("units"))]
    if is_event:
        paths = b"".join(map(_EVENT_FIELDS[_PATH].write, column(_PATH)))
        parts += [np.frombuffer(paths, "<f8").reshape(-1, 3).tobytes("F")]
        parts += map(PHASES.write, column("pha"))
    parts += [STRINGS.write(column("src")), *(misc for _, _, misc in prepared)]
    parts += map(STRINGS.write, column("notes"))
    parts += [packed(columns.T, "i8") for _, columns, _ in prepared]
    rows = counts(*(columns.shape[1] for _, columns, _ in prepared))
    return bytes(value[0] for value in locations + responses), rows, b"".join(parts)


def as_headers(cursor: Cursor, channels: Sequence[Found], runs: Sequence[Run]) -> list[Header]:
    """Join descriptions with their samples. Channels with the same times share one table."""
    headers: list[Header] = []
    seen = Counter[Any]()
    shared: dict[Any, Times] = {}
    for (attrs, columns), run in zip(channels, runs, strict=True):
        sections = extras.restore(cursor, attrs, _EVENT_FIELDS if _PATH in attrs else _FIELDS)
        attrs |= zip(PATH_FIELDS, attrs.pop(_PATH, ()), strict=False)
        id = attrs["id"]
        fs = attrs.pop("fs")
        form = sections.get("times")
        key = (fs, run.size, columns.tobytes(), repr(form)) if fs else len(headers)
        if key not in shared:
            shared[key] = from_matrix(cursor, id or "a channel", fs, columns, run.size)
            try:
                shared[key] = refined(shared[key], fs, columns, form) if form else shared[key]
            except extras.FAULTS:
                extras.damaged(cursor)
        times = shared[key]
        rate, starts = (times.rate, times.starts) if isinstance(times, Timeline) else (0, times)
        attrs |= {k: v for k, v in sections.get("attrs", {}).items() if k not in attrs}
        start = int(starts.min()) if run.size else 0
        dtype = np.dtype(run.dtype).newbyteorder("=")
        # Channels that were stored apart stay apart, even if they are alike.
        slot = seen[id, fs]
        seen[id, fs] = seen[id, fs] + 1
        header = Header(id, start, Fraction(rate), run.size, dtype, run, attrs, slot=slot)
        header.times = times
        headers.append(header)
    return headers


def read_origin(cursor: Cursor) -> dict[str, Any]:
    """Read an array's longitude, latitude and elevation, as an attribute if they are set."""
    origin = cursor.numbers("3d")
    return {"origin": origin} if any(origin) else {}


def split_origin(attrs: Mapping[str, object]) -> tuple[bytes, dict[str, Any]]:
    """Undo `read_origin`, and give the other attributes."""
    match attrs.get("origin"):
        case (int() | float(), int() | float(), int() | float()) as origin if any(origin):
            return packed(origin, "f8"), {k: v for k, v in attrs.items() if k != "origin"}
    return bytes(24), dict(attrs)


def _prepared(
    channels: Sequence[Channel], is_event: bool
) -> Iterator[tuple[dict[str, Any], Integers, bytes]]:
    """Give each channel's fields, its time matrix, and its ``misc`` with whatever those lack."""
    known = FIELDS | {*PATH_FIELDS, "pha"} if is_event else FIELDS
    latest = None
    for given, times in channels:
        if times is not latest:  # the channels of an array share theirs
            latest = times
            columns = to_matrix(times)
            form = exact_form(times, columns)
        attrs = {**given, "fs": fs_of(times), _PATH: tuple(map(given.get, PATH_FIELDS))}
        others = {key: value for key, value in given.items() if key not in known}
        codecs = _EVENT_FIELDS if is_event else _FIELDS
        yield attrs, columns, extras.pack(attrs, codecs, attrs=others, times=form)
