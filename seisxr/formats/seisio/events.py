"""Headers, sources and phases."""

from __future__ import annotations

from typing import Any

import numpy as np

from seisxr.formats.common.text import as_typed
from seisxr.formats.seisio import extras
from seisxr.formats.seisio.cursor import (
    CHAR,
    OPTIONAL,
    STRINGS,
    TEXT,
    Codec,
    Cursor,
    counts,
    matrix,
    packed,
    read_fields,
    record,
    together,
    vector,
    whole,
)
from seisxr.formats.seisio.misc import read_misc
from seisxr.model.events import EQLoc, EQMag, PhaseCat, SeisHdr, SeisPha, SeisSrc, SourceTime
from seisxr.model.station.verbatim import Verbatim

_NO_MAGNITUDE = -5.0
_COUNT = whole("q")
_BYTE = whole("B", unset=0)


def _optional(names: str) -> dict[str, Codec]:
    return dict.fromkeys(names.split(), OPTIONAL)


def read_magnitude(cursor: Cursor) -> float | None:
    """Read a magnitude as it was typed."""
    value = as_typed(cursor.numbers("f")[0])
    return None if value == _NO_MAGNITUDE else value


def origin_time(microseconds: int) -> np.datetime64 | None:
    """Give an origin time. One that was never set is 0."""
    return np.datetime64(microseconds, "us") if microseconds else None


def _read_intensity(cursor: Cursor) -> tuple[int, str] | None:
    value = cursor.byte()
    scale = TEXT.read(cursor)
    return (value, scale) if value or scale else None


def _write_intensity(intensity: tuple[int, str] | None) -> bytes:
    value, scale = intensity or (0, "")
    return _BYTE.write(value) + TEXT.write(scale)


def _read_phases(cursor: Cursor) -> PhaseCat:
    size = cursor.count()
    names = STRINGS.read(cursor) if size else []
    if len(names) != size:
        raise cursor.error(f"a phase catalogue has {size} phases and {len(names)} names")
    return PhaseCat([(name, _PHASE.read(cursor)) for name in names])


def _write_phases(phases: PhaseCat) -> bytes:
    names = STRINGS.write(list(phases)) if phases else b""
    return counts(len(phases)) + names + b"".join(map(_PHASE.write, phases.values()))


def _as_tuples(codec: Codec) -> Codec:
    """Read an array in the form that a source keeps, so that the two compare."""

    def plain(values: np.ndarray) -> Any:
        return (
            tuple(map(plain, values)) if np.ndim(values) else None if values != values else values
        )

    return Codec(lambda cursor: plain(np.asarray(codec.read(cursor)).tolist()), codec.write)


def _with_misc(kind: type, before: dict[str, Codec], after: dict[str, Codec]) -> Codec:
    """A value whose fields lie around its ``misc``, which also keeps what they cannot."""
    fields = before | after

    def read(cursor: Cursor) -> Any:
        values = read_fields(cursor, before) | {"misc": read_misc(cursor)}
        values |= read_fields(cursor, after)
        kept = extras.restore(cursor, values, fields).get("verbatim", {})
        if kind is SeisHdr and isinstance(kept.get("quakeml"), Verbatim):
            values["quakeml"] = kept["quakeml"]
        return kind(**values)

    def write(value: Any) -> bytes:
        parts = [codec.write(getattr(value, name)) for name, codec in fields.items()]
        kept = {"quakeml": value.quakeml} if getattr(value, "quakeml", None) else {}
        parts.insert(len(before), extras.pack(vars(value), fields, verbatim=kept))
        return b"".join(parts)

    return Codec(read, write)


_LOCATION = record(
    EQLoc,
    {"lat lon dep": together(3), **_optional("dx dy dz dt se rms gap dmin dmax")}
    | {"nst": _COUNT, "flags": _BYTE, "datum": TEXT, "typ": TEXT, "sig": TEXT, "src": TEXT},
)
_VALUE = Codec(read_magnitude, lambda val: packed(_NO_MAGNITUDE if val is None else val, "f4"))
_MAGNITUDE = record(
    EQMag, {"val": _VALUE, "gap": OPTIONAL, "nst": _COUNT, "scale": TEXT, "src": TEXT}
)
_SOURCE_TIME = record(SourceTime, {"desc": TEXT, **_optional("dur rise decay")})
_PHASE = record(SeisPha, _optional("amp d ia res rp ta tt unc") | {"pol": CHAR, "qual": CHAR})
_TIME = Codec(
    lambda cursor: origin_time(cursor.numbers("q")[0]),
    lambda time: counts(0 if time is None else int(time.astype(np.int64))),
)
_NOTES = Codec(lambda cursor: tuple(STRINGS.read(cursor)), STRINGS.write)
_VECTOR = _as_tuples(vector("f8"))
_ROWS = _as_tuples(matrix("f8", transposed=True))

PHASES = Codec(_read_phases, _write_phases)
HEADER = _with_misc(
    SeisHdr,
    {"id": TEXT, "int": Codec(_read_intensity, _write_intensity), "loc": _LOCATION}
    | {"mag": _MAGNITUDE},
    {"notes": _NOTES, "ot": _TIME, "src": TEXT, "typ": TEXT},
)
SOURCE = _with_misc(
    SeisSrc,
    {"id": TEXT, "eid": TEXT, "m0": OPTIONAL, "mt": _VECTOR, "dm": _VECTOR, "npol": _COUNT}
    | {"gap": OPTIONAL, "pax": _ROWS, "planes": _ROWS, "src": TEXT, "st": _SOURCE_TIME},
    {"notes": _NOTES},
)
CODECS: dict[type, Codec] = {
    EQLoc: _LOCATION,
    EQMag: _MAGNITUDE,
    PhaseCat: PHASES,
    SeisHdr: HEADER,
    SeisPha: _PHASE,
    SeisSrc: SOURCE,
    SourceTime: _SOURCE_TIME,
}
