"""What a trace's ``stats`` say about a channel, and the other way round.

ObsPy does not update a trace's response or ``calib`` when it corrects the samples. It only adds a
line to ``stats.processing``, so that is where the truth about the units has to be found.
"""

from __future__ import annotations

import copy
import math
import re
import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seisxr.formats.common.obspy_objects import plain
from seisxr.formats.common.text import as_typed
from seisxr.formats.sac import carrying
from seisxr.formats.sac.header import LOCATION
from seisxr.io.interop.responses import calibration_of, response_of
from seisxr.model import quality
from seisxr.model.errors import SeisError, warn
from seisxr.model.events.geometry import KM_PER_DEGREE, is_located
from seisxr.model.ids import is_seismic, split_id
from seisxr.model.notes import make_note, with_notes
from seisxr.model.spans import rows_of
from seisxr.model.station import transfer
from seisxr.model.station.epochs import CALIBRATION, is_corrected
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.responses import PZResp
from seisxr.model.station.units import conversion

if TYPE_CHECKING:
    from obspy import Trace

KEPT = "seisxr"  # the key in stats for what a trace has no place for
EXTRAS = "obspy"  # the key in misc for what a channel has no place for

_OWN = {"network", "station", "location", "channel", "starttime", "endtime", "sampling_rate"}
_OWN |= {"delta", "npts", "calib", "response", "processing", "coordinates", KEPT}
_COORDINATES = {"lat": "latitude", "lon": "longitude", "el": "elevation", "dep": "local_depth"}
_NOMINAL = {"Z": (None, 0), "N": (0, 90), "E": (90, 90)}  # azimuth and incidence
_OUTPUTS = {"DISP": "m", "VEL": "m/s", "ACC": "m/s2"}
_UNKNOWN: dict[str, Any] = {"gain": 1.0, "units": "", "resp": None}
# ObsPy's steps, under the names by which `attach_meta` knows what they did.
_STEPS = dict.fromkeys(("remove_response", "simulate"), "remove_resp")
_STEPS |= dict.fromkeys(("differentiate", "integrate"), "convert_seis")
_STEPS |= dict.fromkeys(("resample", "decimate", "interpolate"), "resample")
_STEPS |= {"remove_sensitivity": "unscale", "normalize": "rescale"}


@dataclass(frozen=True)
class Kept:
    """A channel's attributes on their way through ObsPy, and how its trace set out."""

    attrs: dict[Any, Any] = field(compare=False)
    calib: float
    checksum: int

    def __deepcopy__(self, memo: object) -> Kept:
        return self  # ObsPy copies stats for every slice

    def __repr__(self) -> str:
        return "<the attributes of the channel, for sx.from_obspy>"


def stats_of(attrs: Mapping[Any, Any], samples: np.ndarray, sac: dict[str, Any]) -> dict[str, Any]:
    """Give the stats of a trace, all but its codes and times. `sac` is its header, or empty."""
    extras = attrs["misc"].get(EXTRAS)
    stats = copy.deepcopy(dict(extras)) if isinstance(extras, Mapping) else {}
    loc = attrs["loc"]
    if is_located(loc):
        known = {theirs: getattr(loc, ours) for ours, theirs in _COORDINATES.items()}
        stats["coordinates"] = {key: value for key, value in known.items() if value is not None}
    if attrs.get("dist") is not None:
        stats["distance"] = 1000 * KM_PER_DEGREE * attrs["dist"]
    if attrs.get("baz") is not None:
        stats["back_azimuth"] = attrs["baz"]
    gain = attrs["gain"]
    calib = 1.0
    if not transfer.is_flat(attrs["resp"]):
        try:
            stats["response"] = response_of(attrs)
        except SeisError as error:
            warn(f"The trace {attrs['id']} gets no response. {error}")
    elif gain:
        calib = gain if _is_sac_scale(stats, gain) else 1 / gain
    if sac:
        stats["sac"] = sac
    elif rows_of(attrs["misc"], carrying.KEY):
        stats.pop("sac", None)  # it is that of another segment
    kept = Kept(with_notes(attrs), calib, _checksum(samples))
    return stats | {"calib": calib, KEPT: kept}


def attrs_of(trace: Any, responses: list[tuple[Hashable, Any]]) -> dict[str, Any]:
    """Give the attributes of a channel. `responses` remembers those that were converted."""
    stats = trace.stats
    kept = stats.get(KEPT) if isinstance(stats.get(KEPT), Kept) else None
    attrs: dict[str, Any] = (
        {"src": "obspy", "misc": {}, **_UNKNOWN} if kept is None else dict(kept.attrs)
    )
    history = [str(line) for line in stats.get("processing", ())]
    calibration = _calibration(trace, kept, responses)
    attrs |= _after(history, calibration, trace.id) | {"loc": _location(trace, kept)}
    # Of stats that were made from the attributes, only the attributes are needed.
    paths = {"distance": attrs.get("dist"), "back_azimuth": attrs.get("baz")}
    made = {key for key, value in paths.items() if value is not None}
    extras = {key: plain(stats[key]) for key in stats if key not in _OWN | made}
    for key in (carrying.KEY, quality.KEY):
        if rows_of(attrs["misc"], key):
            extras.pop(key, None)
            earlier = attrs["misc"].get(EXTRAS, {})
            extras |= {key: earlier[key]} if key in earlier else {}
    if extras:
        attrs["misc"] = {**attrs["misc"], EXTRAS: extras}
    attrs["id"] = _id(trace, kept)
    notes = [make_note("processing", f"{_STEPS.get(_step(s), _step(s))}()", s) for s in history]
    source = [make_note("+source", "from_obspy()")] * (kept is None)
    return with_notes(attrs, *source, *notes)


def codes_of(id: str) -> tuple[str, ...]:
    """Give the four codes of a trace. An id of another form becomes the station."""
    return split_id(id) or ("", id, "", "")


def _id(trace: Trace, kept: Kept | None) -> str:
    is_unchanged = kept is not None and ".".join(codes_of(kept.attrs["id"])) == trace.id
    return kept.attrs["id"] if kept is not None and is_unchanged else trace.id


def _calibration(
    trace: Any, kept: Kept | None, responses: list[tuple[Hashable, Any]]
) -> dict[str, Any]:
    """Give the gain, units and response that the trace had before ObsPy's processing."""
    stats = trace.stats
    fields = _UNKNOWN if kept is None else {key: kept.attrs[key] for key in CALIBRATION}
    response = stats.get("response")
    if response is not None:
        if kept is not None and (is_corrected(kept.attrs["notes"]) or _is_ours(response, kept)):
            return fields
        found = [own for known, own in responses if known is response or known == response]
        if not found:
            found = [calibration_of(response, trace)]
            responses.append((response, found[0]))
        if found[0] != _UNKNOWN:
            return found[0]
    if kept is None and stats.calib == 1:
        fields = fields | {"units": carrying.units_of(stats.get("sac", {}))}
    calib = float(stats.calib)
    if calib == (1 if kept is None else kept.calib):
        return fields
    if not (calib and math.isfinite(calib)):
        warn(f"{trace.id} has a calib of {calib}, which is taken to be unset.")
        return fields
    return fields | {"gain": as_typed(calib) if _is_sac_scale(stats, calib) else 1 / calib}


def _is_sac_scale(stats: Any, value: float) -> bool:
    """ObsPy copies SAC's scale to calib, but data centres put the gain there, not its inverse."""
    return math.isclose(stats.get("sac", {}).get("scale", math.nan), value, rel_tol=1e-6)


def _is_ours(response: object, kept: Kept) -> bool:
    try:
        return response == response_of(kept.attrs)
    except SeisError:
        return False


def _after(history: list[str], fields: dict[str, Any], id: str) -> dict[str, Any]:
    """Follow the calibration through ObsPy's steps."""
    derivatives = 0
    for line in history:
        step = _step(line)
        derivatives += {"differentiate": 1, "integrate": -1}.get(step, 0)
        if step == "remove_sensitivity":
            fields = fields | {"gain": 1.0}
        elif step == "remove_response":
            fields = {"gain": 1.0, "units": _output(line, fields["units"], id), "resp": PZResp()}
        elif step in ("simulate", "normalize"):
            if fields != _UNKNOWN:
                warn(f"After ObsPy's {step}, the gain, units and response of {id} are not known.")
            fields = _UNKNOWN
    if not (derivatives and fields["units"]):
        return fields
    base, per_second, power = re.fullmatch(r"(.*?)(/s(\d?))?", fields["units"]).groups()  # type: ignore[union-attr]
    order = (int(power or 1) if per_second else 0) + derivatives
    ending = ("/s" if order > 0 else ".s") + str(abs(order)) * (abs(order) > 1)
    return fields | {"units": base + ending * bool(order)}


def _output(line: str, units: str, id: str) -> str:
    """Give the units after ``remove_response``, or "" where they cannot be told."""
    output = match[1].upper() if (match := re.search(r"output='(\w+)'", line)) else "VEL"
    if not units:
        return _OUTPUTS.get(output, "") * is_seismic(id)
    change = conversion(units, "m")
    if change is None:  # ObsPy treats such a unit as a velocity
        return units if output in ("VEL", "DEF") else ""
    return _OUTPUTS.get(output, units if change[0] == 1 else "")


def _step(line: str) -> str:
    return match[1] if (match := re.match(r"ObsPy [^:]*: (\w+)\(", line)) else "obspy"


def _location(trace: Trace, kept: Kept | None) -> Any:
    stats = trace.stats
    if kept is not None and kept.attrs["loc"] is not None:
        loc = _still_oriented(trace, kept)
    else:
        sac = stats.get("sac", {})
        stated = {ours: sac[name] for ours, name in LOCATION.items() if name in sac}
        known: dict[str, Any] = {ours: as_typed(value) for ours, value in stated.items()}
        if sac.get("kcmpnm", stats.channel).strip() != stats.channel:  # it was rotated since
            known |= {"az": None, "inc": None}
        loc = GeoLoc(**known) if known else None
    given = stats.get("coordinates", {})
    place = {ours: given[theirs] for ours, theirs in _COORDINATES.items() if theirs in given}
    return replace(loc if isinstance(loc, GeoLoc) else GeoLoc(), **place) if place else loc


def _still_oriented(trace: Trace, kept: Kept) -> Any:
    """Unset an orientation that a rotation may have changed: ObsPy does not record those."""
    loc = kept.attrs["loc"]
    code = trace.stats.channel[-1:]
    angles = (getattr(loc, "az", None), getattr(loc, "inc", None))
    if angles == (None, None):
        return loc
    if code == codes_of(kept.attrs["id"])[3][-1:]:
        pairs = zip(angles, _NOMINAL.get(code, (None, None)), strict=True)
        is_nominal = all(a is None or b is None or (a - b) % 360 == 0 for a, b in pairs)
        if is_nominal or _checksum(trace.data) == kept.checksum:
            return loc
        warn(
            f"{trace.id} did not point along {code}, and ObsPy does not record a rotation, so its "
            "az and inc are unset. If it was not rotated, call sx.attach_meta again."
        )
    return replace(loc, az=None, inc=None)


def _checksum(samples: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(samples).data)
