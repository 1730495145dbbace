"""The chain of a PC-SUDS file: each item is a tag, a structure and perhaps data."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from seisxr.formats.common.fixed import Structure
from seisxr.formats.common.text import decode_text
from seisxr.formats.contract import File

STATION, MULTIPLEXED, TRACE, PICK, ORIGIN, COMMENT = 5, 6, 7, 10, 14, 20
TIME_CORRECTION = 30
INSTRUMENT = 31

_TAG = struct.Struct("<2shii")
_MARK = b"S6"  # a tag, written on an Intel machine
_UNSET = (-32767, -2147472000, "_", "")
_IDENT = "network:4s station:5s component:1s instrument_type:h "
_STRUCTURES = {
    STATION: Structure(
        _IDENT + "azimuth:h incidence:h latitude:d longitude:d elevation:f :7x sensor_type:1s "
        "sample_type:1s sample_units:1s polarity:1s status:1s largest_gain:f clip_level:f "
        "millivolts_per_count:f converter_channel:h converter_gain:h valid_from:i "
        "clock_correction:f station_delay:f"
    ),
    MULTIPLEXED: Structure(
        "network:4s start:d local_time_offset:h channels:h rate:f sample_type:1s quality:1s :2x "
        "samples:i block_size:i"
    ),
    TRACE: Structure(
        _IDENT + "start:d local_time_offset:h sample_type:1s quality:1s :4x samples:i rate:f "
        "minimum:f maximum:f noise:f clipped:i time_correction:d rate_correction:f"
    ),
    PICK: Structure(
        _IDENT + "phase:h onset:1s first_motion:1s signal_to_noise:h picker:1s weight:1s :4x "
        "time:d amplitude:f period:f picked:i"
    ),
    ORIGIN: Structure(
        "number:i agency:h version:1s status:1s preferred:1s locator:1s depth_control:1s "
        "convergence:1s region:i time:d latitude:d longitude:d depth:f horizontal_error:f "
        "depth_error:f rms:f model:6s gap:h nearest:f stations:h p_reported:h p_used:h "
        "s_reported:h s_used:h magnitude_type:h magnitudes_reported:h magnitudes_used:h "
        "magnitude:f magnitude_weight:f magnitude_rms:f computed:i"
    ),
    COMMENT: Structure(""),
    TIME_CORRECTION: Structure(
        _IDENT + "time_correction:d rate_correction:f decode_quality:1s decoder:1s decoded:i"
    ),
    INSTRUMENT: Structure(
        _IDENT + "serial:h :4x sensor_type:1s :1x void_sample:i counts_per_volt:f "
        "filter_corner:f filter_poles:f natural_frequency:f damping:f volts_per_unit:f "
        "amplifier_decibels:f"
    ),
}


class Item(NamedTuple):
    """A structure's fields that are set, and where its data lie. They may be cut short."""

    kind: int
    place: int
    fields: dict[str, Any]
    offset: int
    size: int

    @property
    def id(self) -> str:
        codes = [self.fields.get(name, "") for name in ("network", "station", "component")]
        return "{}.{}..{}".format(*codes)

    @property
    def ident(self) -> tuple[str, int]:
        return self.id, self.fields.get("instrument_type", 0)


def detect(file: File) -> bool:
    """Tell PC-SUDS by its first tag, and the next unless the file ends before it."""
    if len(file.head) < _TAG.size:
        return False
    mark, kind, length, data = _TAG.unpack_from(file.head)
    if mark != _MARK or not 0 <= kind <= 33 or not 0 < length <= 1024 or data < 0:
        return False
    following = _TAG.size + length + data
    return following >= file.size or file.read(following, 1) == _MARK[:1]


def items_of(file: File, kind: int) -> list[Item]:
    """List the items of one kind, in the order of the file."""
    return [item for item in all_items(file) if item.kind == kind]


def all_items(file: File) -> list[Item]:
    """List the items of the kinds that are understood."""
    return file.cached("suds", lambda: _walk(file))


def comments(file: File) -> list[str]:
    """Give the text of each comment."""
    spans = ((c.offset, min(c.size, file.size - c.offset)) for c in items_of(file, COMMENT))
    return [decode_text(file.read(*span).partition(b"\0")[0]).strip() for span in spans]


def _walk(file: File) -> list[Item]:
    if not file.head.startswith(_MARK):
        raise file.error(
            0, "there is no tag of PC-SUDS from an Intel machine. Leave format= out to guess."
        )
    items = list[Item]()
    place = 0
    while place < file.size:
        tag = file.read(place, min(_TAG.size, file.size - place))
        mark, kind, length, size = _TAG.unpack(tag.ljust(_TAG.size, b"\xff"))
        offset = place + _TAG.size + length
        is_sound = mark == _MARK and length >= 0 and size >= 0 and offset <= file.size
        has_samples = kind in (TRACE, MULTIPLEXED)  # their readers say what a cut has cost
        if not is_sound or (offset + size > file.size and not has_samples):
            if not place:
                raise file.error(
                    0, "its first structure is damaged or cut short. Get a whole copy."
                )
            file.warn(
                place,
                f"skipped the last {file.size - place} bytes, which are damaged or cut short. "
                "A time correction among them is not applied.",
            )
            break
        if offset + size > file.size and not any(i.kind == TIME_CORRECTION for i in items):
            file.warn(place, "the file is cut short. Any time correction after this is lost.")
        structure = _STRUCTURES.get(kind)
        if structure:
            if length < structure.size:
                file.warn(place, f"skipped a structure {kind} that has only {length} bytes.")
            else:
                fields = structure.unpack(file.read(place + _TAG.size, structure.size), "<")
                fields = {k: v for k, v in fields.items() if v == v and v not in _UNSET}
                items.append(Item(kind, place, fields, offset, size))
        place = offset + size
    return items
