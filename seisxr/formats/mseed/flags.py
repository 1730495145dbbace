"""A record's quality, flags and timing quality: from the bits of both versions to facts, and back.

`seisxr.model.quality` describes the facts.
"""

from __future__ import annotations

import functools
import json
from typing import Any

from seisxr.formats.contract import File
from seisxr.model.quality import LETTERS, Facts

OTHER_BLOCKETTES = "other_blockettes"  # the record had some, such as detections, that are not kept
INDENT = "channel_indent"  # blanks before a short channel code, which its id does not show
EXTRA_HEADERS = "extra_headers"  # what else version 3 said, as JSON

# Each flag's bit among the activity, I/O and quality bytes of version 2; and in version 3 its bit,
# or its group, name and value among the FDSN's extra headers.
_FLAGS: dict[str, tuple[int, int | tuple[str, str, int] | None]] = {
    "calibration_signal": (0, 0),
    "time_correction_applied": (1, None),
    "event_begin": (2, ("Event", "Begin", True)),
    "event_end": (3, ("Event", "End", True)),
    "positive_leap": (4, ("Time", "LeapSecond", 1)),
    "negative_leap": (5, ("Time", "LeapSecond", -1)),
    "event_in_progress": (6, ("Event", "InProgress", True)),
    "parity_error": (8, ("Flags", "StationVolumeParityError", True)),
    "long_record_read": (9, ("Flags", "LongRecordRead", True)),
    "short_record_read": (10, ("Flags", "ShortRecordRead", True)),
    "start_of_series": (11, ("Flags", "StartOfTimeSeries", True)),
    "end_of_series": (12, ("Flags", "EndOfTimeSeries", True)),
    "clock_locked": (13, 2),
    "amplifier_saturation": (16, ("Flags", "AmplifierSaturation", True)),
    "digitizer_clipping": (17, ("Flags", "DigitizerClipping", True)),
    "spikes": (18, ("Flags", "Spikes", True)),
    "glitches": (19, ("Flags", "Glitches", True)),
    "missing_data": (20, ("Flags", "MissingData", True)),
    "telemetry_sync_error": (21, ("Flags", "TelemetrySyncError", True)),
    "filter_charging": (22, ("Flags", "FilterCharging", True)),
    "time_questionable": (23, 1),
}
_UNASSIGNED = {"activity_bit_7": 7, "io_bit_6": 14, "io_bit_7": 15}
_FLAGS |= {name: (bit, None) for name, bit in _UNASSIGNED.items()}


@functools.lru_cache(maxsize=4096)
def facts_of(code: int) -> Facts:
    """Unpack the STATE of a record without extra headers; see `seisxr.kernels.mseed_scan`."""
    facts: Facts = {}
    version = code & 255
    if version:
        facts["quality"] = LETTERS.get(version, version)
    timing = code >> 32 & 511
    if timing:
        facts["timing_quality"] = timing - 1
    for name, (bit, _) in _FLAGS.items():
        if code >> 8 + bit & 1:
            facts[name] = True
    if code >> 41 & 1:
        facts[OTHER_BLOCKETTES] = True
    return facts


def facts_with_extras(file: File, offset: int) -> Facts:
    """Read the facts of the version 3 record at `offset`."""
    head = file.read(offset, 40)
    text = file.read(offset + 40 + head[33], int.from_bytes(head[34:36], "little"))
    facts = dict(facts_of(head[32]))
    for name, (_, place) in _FLAGS.items():
        if isinstance(place, int) and head[3] >> place & 1:
            facts[name] = True
    try:
        extra = json.loads(text.rstrip(b"\0"))
    except (ValueError, RecursionError):
        extra = None
    if not isinstance(extra, dict):
        file.warn(offset, "left out extra headers that are no JSON object.")
        return facts

    timing = _group(extra, "Time").get("Quality")
    if type(timing) is int and 0 <= timing <= 255:
        facts["timing_quality"] = _take(extra, "Time", "Quality")
    for name, (_, place) in _FLAGS.items():
        if isinstance(place, tuple) and _group(extra, place[0]).get(place[1]) == place[2]:
            _take(extra, *place[:2])
            facts[name] = True
    if extra:
        facts[EXTRA_HEADERS] = json.dumps(extra, separators=(",", ":"))
    return facts


def timing_2(timing: int | None) -> str:
    """Give the extra headers from which libmseed makes blockette 1001."""
    return "" if timing is None else f'{{"FDSN":{{"Time":{{"Quality":{timing:d}}}}}}}'


def flags_2(facts: Facts) -> bytes:
    """Give the activity, I/O and quality bytes of version 2."""
    bits = sum(1 << _FLAGS[name][0] for name in facts if name in _FLAGS and facts[name])
    return bits.to_bytes(3, "little")


def flags_3(facts: Facts) -> tuple[int, str]:
    """Give the flags and the extra headers of version 3."""
    bits = 0
    extra = json.loads(facts.get(EXTRA_HEADERS, "{}"))
    entries = []
    if facts.get("timing_quality") is not None:
        entries.append(("Time", "Quality", int(facts["timing_quality"])))
    for name, value in facts.items():
        place = _FLAGS[name][1] if value and name in _FLAGS else None
        if isinstance(place, int):
            bits |= 1 << place
        elif place:
            entries.append(place)
    for group, name, value in entries:
        own = _group(extra, group) | {name: value}
        extra["FDSN"] = _object(extra.get("FDSN")) | {group: own}
    return bits, json.dumps(extra, separators=(",", ":")) if extra else ""


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _group(extra: dict[str, object], group: str) -> dict[str, Any]:
    return _object(_object(extra.get("FDSN")).get(group))


def _take(extra: dict[str, Any], group: str, name: str) -> object:
    """Remove one of the FDSN's headers, and the objects that this leaves empty."""
    value = extra["FDSN"][group].pop(name)
    if not extra["FDSN"][group]:
        del extra["FDSN"][group]
    if not extra["FDSN"]:
        del extra["FDSN"]
    return value
