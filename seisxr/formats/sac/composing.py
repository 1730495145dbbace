"""Composing the header of a SAC file from a segment and the header that it was read with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from seisxr.formats.common import losses
from seisxr.formats.common.text import as_typed
from seisxr.formats.sac import carrying, events, header
from seisxr.model.channel import label_of
from seisxr.model.errors import warn
from seisxr.model.events import SeisEvent
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time import syntax as times
from seisxr.model.time.rates import rate_from_interval
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed

NAME = "SAC"

_TIME_SERIES = 1  # iftype
_FROM_BEGIN = 9  # iztype
# By iztype, the field that is 0 at the reference time.
_ZERO = {9: "b", 11: "o", 12: "a"} | {13 + n: f"t{n}" for n in range(10)}
_WIDTHS = dict(zip(header.STRINGS, header.WIDTHS, strict=True))


@dataclass
class Remarks:
    """What one write has to tell, gathered so that each thing is said once."""

    lost: set[str] = field(default_factory=set)
    labels: dict[str, list[str]] = field(default_factory=dict)  # by message

    def add(self, message: str, da: xr.DataArray) -> None:
        """Note a message, which has {} in the place of the channels' names."""
        self.labels.setdefault(message, []).append(label_of(da))

    def tell(self) -> None:
        """Give the warnings."""
        if self.lost:
            warn(f"SAC cannot hold {'; '.join(sorted(self.lost))}. Write Zarr to keep everything.")
        for message, labels in self.labels.items():
            warn(message.format(listed(dict.fromkeys(labels))))


def compose(
    da: xr.DataArray,
    segment: Timeline,
    old: Mapping[str, object],
    event: SeisEvent | None,
    version: int | None,
    remarks: Remarks,
) -> dict[str, Any]:
    """Give the header of one segment, all but what needs its samples. `old` may be empty."""
    if segment.size >= 2**31 or da.dtype.kind == "c":
        raise losses.refuse(NAME, da, "a file holds under 2**31 real samples. Write Zarr.")
    fields = updated(old, da.attrs, segment.rate)
    fields |= _codes(da, old)
    if da.attrs["units"] and not carrying.update_units(dict(old), da.attrs):
        remarks.lost.add(f"units other than {', '.join(carrying.UNITS.values())} at a gain of 1")

    start = int(segment.starts[0])
    reference = carrying.reference_of(old) or 0
    if not old:
        reference = start // 1_000_000 * 1_000_000
        fields |= carrying.reference_fields(reference)
        fields |= {"iztype": _FROM_BEGIN, "lovrok": 1, "lcalda": 1}
    elif carrying.reference_of(old) is None and "b" not in old:  # made by hand
        reference = start // 1_000_000 * 1_000_000
        fields |= carrying.reference_fields(reference)
    if event is not None:
        fields = events.with_event(fields, event, da.attrs["pha"], reference, remarks.lost)
        carrying.update_path(fields, old)
    elif da.attrs.get("pha") and not events.has_picks(fields, da.attrs["pha"], reference):
        remarks.lost.add("picks without their event")
    fields |= events.path_fields(da.attrs, fields)
    fields.pop(events.READ_AS_EVENT, None)

    fields["b"] = (start - reference) / times.SECOND
    is_double = version == 7 or (version is None and _has_doubles(old))
    if _settle_reference(fields, old, start, segment.rate, is_double):
        message = "The reference time of {} moved to the first sample, which float32 could not "
        remarks.add(message + "reach. Picks keep their times. Pass version=7 to avoid this.", da)
    fields["e"] = fields["b"] + float((segment.size - 1) / segment.rate)
    fields |= {"npts": segment.size, "iftype": _TIME_SERIES, "leven": 1}
    _check(da, fields, remarks)
    fields["nvhdr"] = _version(da, fields, segment.rate, version, is_double, remarks)
    return fields


def updated(old: Mapping[str, Any], attrs: Mapping[str, object], rate: Fraction) -> dict[str, Any]:
    """Give a header with the position, gain, units and rate that a channel has now."""
    fields = dict(old)
    for ours, name in header.LOCATION.items():
        fields.pop(name, None)
        if isinstance(attrs["loc"], GeoLoc) and getattr(attrs["loc"], ours) is not None:
            fields[name] = getattr(attrs["loc"], ours)
    carrying.update_path(fields, old)
    carrying.update_units(fields, attrs)
    if not old or attrs["gain"] != 1 or old.get("scale", 0) != 0:
        fields["scale"] = attrs["gain"]
    fields["delta"] = float(1 / rate)
    if abs(old.get("delta", fields["delta"]) / fields["delta"] - 1) > 1e-6:
        fields.pop("odelta", None)
    return fields


def _codes(da: xr.DataArray, old: Mapping[str, Any]) -> dict[str, str]:
    """Split the id. Only the header that was read can tell a dot inside a code from the others."""
    id = da.attrs["id"]
    for name in header.ID_FIELDS:
        if "." in old.get(name, ""):
            id = id.replace(old[name], old[name].replace(".", "\0"), 1)
    if "\0" in id and id.count(".") == 3 and max(map(len, id.split("."))) <= 8:
        codes = tuple(code.replace("\0", ".") for code in id.split("."))
    else:
        codes = losses.ascii_codes(NAME, da, (8,) * 4)
    return dict(zip(header.ID_FIELDS, codes, strict=True))


def _settle_reference(
    fields: dict[str, Any], old: Mapping[str, Any], start: int, rate: Fraction, is_double: bool
) -> bool:
    """Keep the reference time if that is possible and true. Tell whether it had to be given up."""
    kind = fields.get("iztype")
    has_moved = abs(fields["b"] - old.get("b", fields["b"])) > 1e-6
    is_only_begin = kind in (None, _FROM_BEGIN) and not fields.keys() & header.PICKS
    error = abs(float(np.float32(fields["b"])) - fields["b"])
    is_too_far = not is_double and error > min(0.01 / rate, 1e-3)
    if is_too_far or (is_only_begin and has_moved and kind == _FROM_BEGIN):
        reference = start // 1_000_000 * 1_000_000
        shift = ((carrying.reference_of(fields) or 0) - reference) / times.SECOND
        for name in fields.keys() & header.PICKS:
            fields[name] += shift
        fields |= carrying.reference_fields(reference)
        fields |= {"b": (start - reference) / times.SECOND, "iztype": _FROM_BEGIN}
        return not is_only_begin
    zero = _ZERO.get(kind or 0, "")
    if zero and abs(old.get(zero, 0)) < 1e-3 and abs(fields.get(zero, 0)) >= 1e-3:
        fields["iztype"] = carrying.UNKNOWN
    return False


def _has_doubles(old: Mapping[str, Any]) -> bool:
    """Tell whether the footer of a version 7 file held more digits than its header."""
    if old.get("nvhdr") != 7:
        return False
    for name in (old.keys() & header.FOOTER) - {"delta"}:
        value = old[name]
        if abs(value) < 3e38 and value not in (float(np.float32(value)), as_typed(value)):
            return True
    return False


def _check(da: xr.DataArray, fields: Mapping[str, Any], remarks: Remarks) -> None:
    gain = da.attrs["gain"]
    if not 1e-37 < abs(gain) < 1e38 or abs(as_typed(gain) / gain - 1) > 1e-6:
        raise losses.refuse(NAME, da, f"its gain, {gain}, does not fit a float32.")
    for name, value in fields.items():
        if name in _WIDTHS:
            if len(value) > _WIDTHS[name] or not value.isascii():
                remarks.add(f"SAC holds short ASCII text only, so {name} of {{}} changed.", da)
        elif 3.4028235e38 < abs(value) < np.inf:
            raise losses.refuse(NAME, da, f"the value of {name} does not fit a float32.")


def _version(
    da: xr.DataArray,
    fields: Mapping[str, object],
    rate: Fraction,
    version: int | None,
    is_double: bool,
    remarks: Remarks,
) -> int:
    rounds_rate = rate_from_interval(np.float32(1 / rate)) != rate
    rounds_times = events.rounds_times(fields)
    if version == 6 and rounds_rate:
        remarks.add("SAC 6 rounds the interval of {} to float32. Pass version=7 to keep it.", da)
    if version == 6 and rounds_times:
        remarks.add("SAC 6 rounds an origin time or a pick of {} by over 1 ms. Pass version=7.", da)
    if version is None and (rounds_rate or rounds_times or is_double):
        message = "Wrote SAC version 7 for {}, as float32 would round the rate, a time or a "
        remarks.add(message + "position. ObsPy 1.5 cannot read it: pass version=6 for that.", da)
        return 7
    return version or 6
