"""The header of each file on its way from reading to writing, in ``misc["sac"]``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.sac import header
from seisxr.model.errors import SeisValueError
from seisxr.model.events.geometry import KM_PER_DEGREE, gcdist
from seisxr.model.spans import Span, Spans, rows_of
from seisxr.model.station import transfer
from seisxr.model.station.epochs import is_corrected, processing_steps
from seisxr.model.station.units import units2ucum
from seisxr.model.time import syntax as times

KEY = "sac"
UNKNOWN = 5  # of idep and iztype
UNITS = {6: "nm", 7: "nm/s", 8: "nm/s2", 50: "V"}  # by idep
PATH = ("dist", "az", "baz", "gcarc")
# What ties a header to one event.
EVENT = (*header.PICKS, *("k" + name for name in header.PICKS), *PATH)
EVENT += ("evla", "evlo", "evel", "evdp", "mag", "kevnm", "nevid", "norid")

_UNIT_CODES = {units: code for code, units in UNITS.items()}
# The samples and the channel's attributes give these anew.
_REMADE = {"depmin", "depmax", "depmen", "e", "npts", "iftype", "leven"}
_REMADE |= {"stel", "stdp", "cmpaz", "cmpinc"}
_OTHER_QUANTITY = ("differentiate(", "integrate(", "normalize(", "whiten(", "sta_lta(")
_SAME_PLACE = 1e-3  # degrees


def spans_of(fields: Mapping[str, Any], start: int, size: int, rate: Fraction) -> Spans:
    """Give the header of a file, for the time that its samples cover."""
    facts = {}
    for name, value in fields.items():
        if name in _REMADE or (name in header.ID_FIELDS and "." not in value):
            continue
        facts[name] = float(value) if type(value) is np.float32 else value
    end = start + size * times.SECOND * rate.denominator // rate.numerator
    return Spans(((start, end, facts),))


def units_of(fields: Mapping[str, Any]) -> str:
    """Give the units that ``idep`` states. Beside a scale, it may name only the kind of sensor."""
    if fields.get("scale", 1) not in (0, 1, header.UNSET):
        return ""
    return UNITS.get(fields.get("idep", UNKNOWN), "")


def reference_of(fields: Mapping[str, Any]) -> int | None:
    """Give the time (ns) from which a header counts its seconds, if it has a date."""
    if "nzyear" not in fields or "nzjday" not in fields:
        return None
    year, *clock, millisecond = (int(fields.get(name, 0)) for name in header.REFERENCE)
    if 0 <= year < 100:
        year += 1900
    return times.from_day_of_year(year, *clock) + millisecond * 1_000_000


def reference_fields(reference: int) -> dict[str, int]:
    """Undo `reference_of`, to the millisecond."""
    date = times.to_datetime(reference).timetuple()
    clock = [date.tm_year, date.tm_yday, *date[3:6], reference // 1_000_000 % 1000]
    return dict(zip(header.REFERENCE, clock, strict=True))


def event_of(fields: Mapping[str, object]) -> dict[str, Any]:
    """Give what two headers share if they have the same event and picks."""
    event = {name: fields[name] for name in EVENT if name in fields}
    if event.keys() & header.PICKS:
        event["reference"] = reference_of(fields)
    return event


def carried_fields(misc: Mapping[str, object], row: Span | None) -> dict[str, Any]:
    """Give the header of a row, with the user's changes to what ``full=True`` put in ``misc``."""
    listed = _listed_fields(misc)
    rows = rows_of(misc, KEY)
    if not rows:
        return listed
    fields = {} if row is None else dict(row[2])
    if not listed:
        return fields
    is_listed = len(rows) == 1 or reference_of(listed) == reference_of(fields)
    for name in (listed.keys() | fields.keys()) - _REMADE - set(header.ID_FIELDS):
        if name in (*EVENT, *header.REFERENCE) and not is_listed:
            continue
        if _is_as_read(name, listed.get(name), rows):
            continue
        if name in listed:
            fields[name] = listed[name]
        else:
            del fields[name]
    return fields


def update_units(fields: dict[str, Any], attrs: Mapping[str, Any]) -> bool:
    """Make ``idep`` true of a channel, and tell whether it holds the channel's units."""
    units = attrs["units"]
    if units and attrs["gain"] == 1 and transfer.is_flat(attrs["resp"]):
        code = _UNIT_CODES.get(units2ucum(units))
        if code is not None:
            fields["idep"] = code
            return True
    if fields.get("idep") in UNITS:
        steps = processing_steps(attrs["notes"])
        is_changed = is_corrected(attrs["notes"]) or not same(fields.get("scale"), attrs["gain"])
        is_changed |= any(step.startswith(_OTHER_QUANTITY) for step in steps)
        if units or units_of(fields) or is_changed:
            fields["idep"] = UNKNOWN
    return not units


def update_path(fields: dict[str, Any], old: Mapping[str, Any]) -> None:
    """Work out distance and azimuths again if the station or the event has moved."""
    places = ("evla", "evlo", "stla", "stlo")
    known = [name for name in places if name in old and name in fields]
    if all(abs(fields[name] - old[name]) < _SAME_PLACE for name in known):
        return
    stale = [name for name in PATH if fields.pop(name, None) is not None]
    if len(known) == 4 and max(abs(fields["evla"]), abs(fields["stla"])) <= 90:
        path = gcdist((fields["evla"], fields["evlo"]), (fields["stla"], fields["stlo"]))
        new = {"gcarc": path.dist, "dist": path.dist * KM_PER_DEGREE}
        new |= {"az": path.az, "baz": path.baz}
        fields |= {name: new[name] for name in stale}


def same(first: object, second: object) -> bool:
    """Compare two values as a header would hold them."""
    if isinstance(first, float) and isinstance(second, float):
        return first == second or abs(first - second) <= 1.2e-7 * abs(first)
    return bool(first == second)


def _is_as_read(name: str, value: object, rows: Sequence[Span]) -> bool:
    return any(same(facts.get(name), value) for _, _, facts in rows)


def _listed_fields(misc: Mapping[str, object]) -> dict[str, Any]:
    """Take back a header that ``full=True`` put in ``misc``."""
    if "nvhdr" not in misc:
        return {}
    numbers = {k: misc[k] for k in header.FLOATS + header.INTEGERS if k in misc}
    wrong = [k for k, v in numbers.items() if not isinstance(v, int | float | np.number)]
    if wrong:
        raise SeisValueError(f"misc[{wrong[0]!r}] is a SAC header field, and must be a number.")
    return numbers | {k: str(misc[k]) for k in header.STRINGS if k in misc}
