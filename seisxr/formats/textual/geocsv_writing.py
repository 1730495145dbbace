"""Writing GeoCSV, one dataset a segment."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.common import losses
from seisxr.formats.contract import Target
from seisxr.formats.textual.geocsv import NUMBERS, OWN_KEYS, POSITION
from seisxr.formats.textual.spelling import physical_units
from seisxr.model.channel import label_of, times_of
from seisxr.model.errors import warn
from seisxr.model.ids import split_id
from seisxr.model.spans import without_spans
from seisxr.model.station.locations import GeoLoc
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import Timeline

_NAME = "GeoCSV"
_ROWS = 1 << 15  # formatted at a time
# Blanks at the ends would be trimmed, and in a spreadsheet a separator could start a formula.
_UNSAFE = re.compile(r'%|^ | \Z|[,;|](?= *[-=+@"])|[^ -~]')
_MISC_KEY = re.compile(r"[A-Za-z][\w.-]*", re.A)


def write_pairs(channels: Sequence[xr.DataArray], target: Target) -> None:
    """Write a time and a sample on each line. Irregular data fits too."""
    _write(channels, target, has_times=True)


def write_list(channels: Sequence[xr.DataArray], target: Target) -> None:
    """Write a sample on each line."""
    _write(channels, target, has_times=False)


def _write(channels: Sequence[xr.DataArray], target: Target, has_times: bool) -> None:
    channels = losses.with_samples(_NAME, channels)
    others = any(not isinstance(da.attrs["loc"], GeoLoc | None) for da in channels)
    losses.warn_of_lost_fields(_NAME, channels, "resp", *["loc"] * others)
    lost = sorted({str(key) for da in channels for key in _split_misc(da)[1]})
    if lost:
        warn(f"{_NAME} holds only text under plain keys, so misc lost {', '.join(lost[:5])}.")
    writers = [_Channel(da, has_times) for da in channels]
    with target.open() as file:
        for number, position, block in stream([da.data for da in channels]):
            for first in range(0, len(block), _ROWS):
                text = writers[number].format(position + first, block[first : first + _ROWS])
                file.write(text.encode())


class _Channel:
    """The text of one channel."""

    def __init__(self, da: xr.DataArray, has_times: bool) -> None:
        if da.dtype.kind == "c" or da.dtype.itemsize > 8:
            raise losses.refuse(_NAME, da, f"it cannot hold {da.dtype} samples. Write Zarr.")
        self.has_times = has_times
        self.times = times = times_of(da) if has_times else losses.regular(f"{_NAME} list", da)
        if isinstance(times, Timeline):
            self.bounds = times.bounds
            self.starts = times.starts
            self.fs = float(times.rate)
            is_finer = bool(times.period % 1000 or (times.starts % 1000).any())
            if exact_rate(self.fs) != times.rate:
                warn(f"{_NAME} rounds the rate of {label_of(da)} to {self.fs!r} Hz.")
        else:
            self.bounds = np.array([0, da.size])
            self.starts = times[:1]
            self.fs = 0.0
            is_finer = bool((times % 1000).any())
        self.unit: Any = "ns" if is_finer else "us"
        self.sid, self.keys = _keys(da, has_times)

    def format(self, position: int, samples: np.ndarray) -> str:
        """Write the samples from `position` on, with a header wherever a segment starts."""
        # A float32 is written as the float64 that it equals, so every reader gets its value.
        numbers = samples.astype(np.uint8) if samples.dtype == bool else samples
        rows = list(map(repr, numbers.tolist()))
        stop = position + len(rows)
        if self.has_times:
            if isinstance(self.times, Timeline):
                labels = self.times.labels(np.arange(position, stop))
            else:
                labels = self.times[position:stop]
            rows = list(map(", ".join, zip(self._stamps(labels), rows, strict=True)))
        for segment in range(*self.bounds.searchsorted([position, stop])):
            row = self.bounds[segment] - position
            rows[row] = self._header(segment) + rows[row]
        return "\n".join(rows) + "\n"

    def _stamps(self, labels: np.ndarray) -> list[str]:
        return np.datetime_as_string(labels.view("M8[ns]"), self.unit, "UTC").tolist()

    def _header(self, segment: int) -> str:
        keys = {
            "dataset": "GeoCSV 2.0",
            "delimiter": ",",
            "SID": self.sid,
            "sample_count": self.bounds[segment + 1] - self.bounds[segment],
            "sample_rate_hz": repr(self.fs).removesuffix(".0"),
            "start_time": self._stamps(self.starts[segment : segment + 1])[0],
        }
        lines = "".join(f"# {key}: {value}\n" for key, value in (keys | self.keys).items())
        return lines + ("Time, Sample\n" if self.has_times else "Sample\n")


def _keys(da: xr.DataArray, has_times: bool) -> tuple[str, dict[str, Any]]:
    """Give the SID, and the keys that all segments share."""
    id = str(da.attrs["id"])
    gain = float(da.attrs["gain"])
    units = str(da.attrs["units"])
    loc = da.attrs["loc"] if isinstance(da.attrs["loc"], GeoLoc) else GeoLoc()
    keys: dict[str, Any] = {key: getattr(loc, ours) for ours, key in POSITION.items()}
    if not gain or not all(math.isfinite(v or 0) for v in (gain, loc.inc, *keys.values())):
        raise losses.refuse(_NAME, da, "its gain is zero, or its gain or position is not finite.")
    keys["dip_deg"] = None if loc.inc is None else f"{Decimal(repr(loc.inc)) - 90:f}"
    keys["scale_factor"] = gain if gain != 1 or units else None
    named = {"scale_units": units, "geodetic_datum": loc.datum, "name": str(da.attrs["name"])}
    misc = _split_misc(da)[0]
    texts = {key: text for key, text in named.items() if text} | misc
    safe = {key: _escape(da, text) for key, text in texts.items()}
    safe_id = _escape(da, id).replace("_", "%5F")
    needs_escapes = (
        safe_id != id
        or physical_units(units) != units
        or any(safe[key] != text.replace("%", "%25") for key, text in texts.items())
        or not all(unicodedata.is_normalized("NFC", text) for text in (id, *texts.values()))
    )
    keys |= (safe | {"text_escapes": "percent"}) if needs_escapes else texts
    is_physical = gain == 1 and re.fullmatch(r"[A-Za-z][\w/*^.()-]*", units, re.A)
    keys["field_unit"] = "UTC, " * has_times + (units if is_physical else "Counts")
    keys["field_type"] = "datetime, " * has_times + ("FLOAT" if da.dtype.kind == "f" else "INTEGER")
    keys["sample_dtype"] = None if da.dtype in (np.int32, np.float64) else da.dtype.name
    sid = safe_id.replace(".", "_") if split_id(id) else safe_id
    return sid, {key: value for key, value in keys.items() if value is not None}


def _split_misc(da: xr.DataArray) -> tuple[dict[str, str], list[Any]]:
    """Give the entries of ``misc`` that a header can hold, and the keys of the rest."""
    misc = without_spans(da.attrs["misc"])
    kept = dict[str, str]()
    lost = []
    is_our_header = "dataset" in misc and "SID" in misc  # from full=True; it is written afresh
    for key, value in misc.items():
        lowered = str(key).lower()
        if lowered in OWN_KEYS:
            lost += [] if is_our_header else [key]
        elif not _MISC_KEY.fullmatch(str(key)) or lowered in map(str.lower, kept):
            lost.append(key)
        elif lowered in NUMBERS and isinstance(value, int | float) and math.isfinite(value):
            kept[key] = repr(float(value))
        elif lowered not in NUMBERS and isinstance(value, str):
            kept[key] = value
        else:
            lost.append(key)
    return kept, lost


def _escape(da: xr.DataArray, text: str) -> str:
    def encoded(match: re.Match[str]) -> str:
        is_harmless = not match[0].isascii() and match[0].isprintable()
        return match[0] if is_harmless else quote(match[0])

    try:
        return _UNSAFE.sub(encoded, text)
    except UnicodeEncodeError:
        raise losses.refuse(_NAME, da, f"{text!r} is not valid Unicode. Change it.") from None
