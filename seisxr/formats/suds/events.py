"""The event of a PC-SUDS file: its origin and picks."""

from __future__ import annotations

from typing import Any

import numpy as np

from seisxr.formats.common.fixed import as_plain
from seisxr.formats.contract import EventRecord, File
from seisxr.formats.suds import structures
from seisxr.formats.suds.reading import scan
from seisxr.formats.suds.structures import Item, items_of
from seisxr.model.events import EQLoc, EQMag, PhaseCat, SeisEvent, SeisHdr, SeisPha
from seisxr.model.events.base import instant
from seisxr.model.events.event import PickedChannels
from seisxr.model.events.geometry import KM_PER_DEGREE
from seisxr.model.events.header import DEPTH_FIXED
from seisxr.model.events.phases import UNNAMED, timed

_PHASES = {0: UNNAMED, 1: "window", 2: "coda end", 3: "largest amplitude", 50: "P", 51: "P"}
_PHASES |= {53: "PP", 57: "Pg", 58: "Pn", 60: "PcP", 65: "PKP", 100: "S", 101: "S", 103: "SS"}
_PHASES |= {106: "Sg", 107: "Sn", 108: "ScS", 116: "SKS", 201: "Lg", 202: "LR", 206: "LQ", 301: "T"}
_SCALES = {1: "Mc", 2: "tau", 3: "xmag", 4: "ML", 5: "mb", 6: "Ms", 7: "Mw", ord("c"): "Mc"}
_LOCATORS = {"h": "Hypo71", "l": "Hypolayer", "i": "ISC", "c": "centroid"}
_LOCATION = {"lat": "latitude", "lon": "longitude", "dep": "depth", "dz": "depth_error"}
_LOCATION |= {"dx": "horizontal_error", "dy": "horizontal_error", "nst": "stations"}
_LOCATION |= {"rms": "rms", "gap": "gap"}


def read_events(file: File, *, full: bool = False) -> list[EventRecord]:
    """Give the file's one event. With `full`, ``misc`` has every field of its structures."""
    origins = items_of(file, structures.ORIGIN)
    picks = [item for item in items_of(file, structures.PICK) if "time" in item.fields]
    if not origins and not picks:
        file.warn(0, "it has no origin and no picks, so no event. sx.read gives its waveforms.")
        return []
    header = _header(file, origins, full) if origins else SeisHdr()
    phases: dict[str, list[tuple[str, SeisPha]]] = {}
    for item in picks:
        fields = as_plain(item.fields)
        code = fields.get("phase", 0)
        phase = SeisPha(
            **timed(_time(file, item), header.ot),
            amp=fields.get("amplitude"),
            pol=fields.get("first_motion", "").upper(),
            qual=fields.get("weight") or fields.get("onset", "").lower(),
        )
        phases.setdefault(item.id, []).append((_PHASES.get(code, f"phase {code}"), phase))
    if full and picks:
        header = header.replace(misc={**header.misc, "picks": [as_plain(p.fields) for p in picks]})
    picked = PickedChannels({"id": id, "pha": PhaseCat(pairs)} for id, pairs in phases.items())
    return [EventRecord(SeisEvent(header, data=picked), list(scan(file, full=full)))]


def _header(file: File, origins: list[Item], full: bool) -> SeisHdr:
    """Use the origin that is marked as preferred, else a final one, else the first."""
    chosen = max(
        origins, key=lambda o: (o.fields.get("preferred") == "p", o.fields.get("status") == "f")
    )
    fields = as_plain(chosen.fields)
    misc: dict[str, Any] = fields | {"comments": structures.comments(file)} if full else {}
    others = [as_plain(origin.fields) for origin in origins if origin is not chosen]
    if others:
        misc["other_origins"] = others
    loc = EQLoc(
        dmin=fields["nearest"] / KM_PER_DEGREE if "nearest" in fields else None,
        flags=DEPTH_FIXED if fields.get("depth_control") == "f" else 0,
        src=_LOCATORS.get(fields.get("locator", ""), ""),
    ).replace(**{ours: fields.get(name) for ours, name in _LOCATION.items()})
    scale = _SCALES.get(fields.get("magnitude_type", 0), "")
    magnitude = EQMag(fields.get("magnitude"), scale, fields.get("magnitudes_used"))
    return SeisHdr(str(fields.get("number", "")), _time(file, chosen), loc, magnitude, misc=misc)


def _time(file: File, item: Item) -> np.datetime64 | None:
    seconds = item.fields.get("time")
    if seconds is not None and not abs(seconds) < 1e11:
        file.warn(item.place, f"left out the time {seconds} s, which is damaged.")
        return None
    return instant(seconds)
