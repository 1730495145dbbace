"""Locations and responses."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from seisxr.formats.common.text import as_typed
from seisxr.formats.seisio.cursor import (
    CHAR,
    STRINGS,
    TEXT,
    Codec,
    Cursor,
    counts,
    matrix,
    packed,
    record,
    together,
    vector,
    whole,
)
from seisxr.model.errors import SeisTypeError
from seisxr.model.station.locations import GenLoc, GeoLoc, Location, NodalLoc, UTMLoc, XYLoc
from seisxr.model.station.responses import (
    CoeffResp,
    GenResp,
    MultiStageResp,
    PZResp,
    PZResp64,
    Response,
)

NOT_NORMALISED = (
    "this version stores poles and zeros without a0, which is set to 1. "
    "Set it with sx.resp_a0 before you remove the response."
)

_NO_STAGE = 0xFF
_STAGE_COLUMNS = dict.fromkeys(("fs", "gain", "fg", "delay", "corr"), "f8")
_STAGE_COLUMNS |= {"fac": "i8", "os": "i8"}
_COEFFICIENTS = record(CoeffResp, {"b": vector("f8"), "a": vector("f8")})


def geographic(**fields: Any) -> GeoLoc:
    """Make a position. From StationXML, SeisIO.jl stores dip - 90 where dip + 90 is meant."""
    if fields["inc"] is not None and -180 <= fields["inc"] < 0:
        fields["inc"] = round(fields["inc"] + 180, 10)
    return GeoLoc(**fields)


def _read_nodal_loc(cursor: Cursor) -> NodalLoc:
    x, *others = cursor.numbers("d" if cursor.dialect.short_nodal_loc else "3d")
    return NodalLoc(x, *(others if any(others) else ()))


def _write_nodal_loc(loc: NodalLoc) -> bytes:
    return packed(loc.x, "f8") + together(2).write((loc.y, loc.z))


def _poles_and_zeros(kind: type[PZResp], real: str, pair: str) -> Codec:
    widen: Callable[[Any], float] = as_typed if real == "f4" else float

    def read(cursor: Cursor) -> PZResp:
        is_old = cursor.dialect.version <= 50  # it has a damping constant, which nothing uses
        scalars = [widen(value) for value in cursor.array(real, 1 if is_old else 2)]
        poles, zeros = (
            tuple(complex(widen(root.real), widen(root.imag)) for root in roots)
            for roots in (cursor.array(pair, cursor.count()) for _ in range(2))
        )
        if is_old and (poles or zeros):
            cursor.remark(NOT_NORMALISED)
        a0, f0 = (1.0, 1.0) if is_old else scalars
        return kind(a0, f0, poles, zeros)

    def write(resp: PZResp) -> bytes:
        return packed([resp.a0, resp.f0], real) + b"".join(
            map(vector(pair).write, (resp.p, resp.z))
        )

    return Codec(read, write)


def _read_coefficients(cursor: Cursor) -> tuple[CoeffResp, tuple[str, str]]:
    """Give the filter, and its input and output units in the versions that keep them here."""
    units = (TEXT.read(cursor), TEXT.read(cursor)) if cursor.dialect.version <= 52 else ("", "")
    return _COEFFICIENTS.read(cursor), units


def _read_filter(cursor: Cursor) -> CoeffResp:
    resp, units = _read_coefficients(cursor)
    if any(units):
        cursor.remark(f"skipped the units of a CoeffResp, {units}: only a stage has them.")
    return resp


def _read_stages(cursor: Cursor) -> MultiStageResp:
    stages = []
    units = []
    for code in cursor.take(cursor.count()):
        stage = None
        names = ("", "")
        if code != _NO_STAGE:
            kind = _kind(cursor, _STAGES, code, "a stage")
            is_filter = kind is CoeffResp
            stage, names = (
                _read_coefficients(cursor) if is_filter else (CODECS[kind].read(cursor), names)
            )
        stages.append(stage)
        units.append(names)
    columns: dict[str, Any] = {
        name: cursor.array(dtype, len(stages)).tolist() for name, dtype in _STAGE_COLUMNS.items()
    }
    if cursor.dialect.version <= 52:
        columns |= zip("io", zip(*units, strict=True), strict=False)
    else:
        columns |= {name: STRINGS.read(cursor) for name in "io"}
    return MultiStageResp(tuple(stages), **columns)


def _write_stages(resp: MultiStageResp) -> bytes:
    stages = [bytes([_NO_STAGE]) if s is None else _write_response(s) for s in resp.stage]
    parts = [counts(len(stages)), *(s[:1] for s in stages), *(s[1:] for s in stages)]
    parts += [packed(getattr(resp, name), dtype) for name, dtype in _STAGE_COLUMNS.items()]
    return b"".join([*parts, STRINGS.write(resp.i), STRINGS.write(resp.o)])


_HEMISPHERE = Codec(lambda cursor: CHAR.read(cursor).strip(), CHAR.write)
_UTM = {"datum": TEXT, "zone": whole("b"), "hemi": _HEMISPHERE, "E": whole("Q"), "N": whole("Q")}
CODECS: dict[type, Codec] = {
    GenLoc: record(GenLoc, {"datum": TEXT, "loc": vector("f8")}),
    GeoLoc: record(geographic, {"datum": TEXT, "lat lon el dep az inc": together(6)}),
    UTMLoc: record(UTMLoc, _UTM | {"el dep az inc": together(4)}),
    XYLoc: record(XYLoc, {"datum": TEXT, "x y z az inc": together(5), "ox oy oz": together(3)}),
    NodalLoc: Codec(_read_nodal_loc, _write_nodal_loc),
    GenResp: record(GenResp, {"desc": TEXT, "resp": matrix("c16")}),
    PZResp: _poles_and_zeros(PZResp, "f4", "c8"),
    PZResp64: _poles_and_zeros(PZResp64, "f8", "c16"),
    CoeffResp: Codec(_read_filter, _COEFFICIENTS.write),
    MultiStageResp: Codec(_read_stages, _write_stages),
}
# A channel names the type of each by its position here.
_LOCATIONS: tuple[type, ...] = (GenLoc, GeoLoc, UTMLoc, XYLoc, NodalLoc)
_STAGES: tuple[type, ...] = (GenResp, PZResp, PZResp64, CoeffResp)
_RESPONSES = (*_STAGES, MultiStageResp)
_UNSET_LOC = GeoLoc()
_UNSET_RESP = PZResp()


def read_location(cursor: Cursor, code: int) -> Location | None:
    """Read a channel's location."""
    loc = CODECS[_kind(cursor, _LOCATIONS, code, "a location")].read(cursor)
    return None if loc == _UNSET_LOC else loc


def read_response(cursor: Cursor, code: int) -> Response | None:
    """Read a channel's response."""
    resp = CODECS[_kind(cursor, _RESPONSES, code, "a response")].read(cursor)
    return None if resp == _UNSET_RESP else resp


def widened(value: object) -> Any:
    """Give poles and zeros that single precision would round as a `PZResp64`."""
    if type(value) is not PZResp or CODECS[PZResp].stored(value) == value:
        return value
    return PZResp64(*dataclasses.astuple(value))


def _kind(cursor: Cursor, kinds: tuple[type, ...], code: int, what: str) -> type:
    if code >= len(kinds):
        raise cursor.error(f"{what} has the unknown type {code}")
    return kinds[code]


def _write_location(loc: Location | None) -> bytes:
    loc = _UNSET_LOC if loc is None else loc
    if type(loc) not in _LOCATIONS:
        raise SeisTypeError(f"loc must be a location such as sx.GeoLoc, not {loc!r:.60}.")
    return bytes([_LOCATIONS.index(type(loc))]) + CODECS[type(loc)].write(loc)


def _write_response(resp: Response | None) -> bytes:
    if not isinstance(resp, Response | None):
        raise SeisTypeError(f"resp must be a response such as sx.PZResp, not {resp!r:.60}.")
    resp = _UNSET_RESP if resp is None else widened(resp)
    if type(resp) not in _RESPONSES:  # nothing can evaluate a GenResp, so none does it wrongly
        resp = GenResp(f"a {type(resp).__name__} of seisxr")
    return bytes([_RESPONSES.index(type(resp))]) + CODECS[type(resp)].write(resp)


# With the type in the first byte.
LOCATION = Codec(lambda cursor: read_location(cursor, cursor.byte()), _write_location)
RESPONSE = Codec(lambda cursor: read_response(cursor, cursor.byte()), _write_response)
