"""Silixa's iDAS: the properties that its TDMS and HDF5 files share, and the TDMS reader."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from seisxr.formats.contract import File, Header
from seisxr.formats.das import tdms
from seisxr.formats.das.fibre import TIME_FIRST, Fibre, Run, header, number, spaced, stated_rate
from seisxr.formats.das.tiles import Tile, read_tiles
from seisxr.model.errors import SeisValueError
from seisxr.model.time.syntax import parse_time

Properties: TypeAlias = Callable[[str], Any]  # gives None for one that is absent

RATE = "SamplingFrequency[Hz]"
USUAL_CALIBRATION = 116.0  # nm
STRAIN_RATE = "nm/m/s"

_FULL_SCALE = 8192  # counts that stand for the calibration length
_CLOCKS = ("GPSTimeStamp", "ISO8601 Timestamp", "CPUTimeStamp")  # the best first
_DAY_FIRST = re.compile(r"(\d\d?)/(\d\d?)/(\d{4}) +([\d:.]+) *\(UTC\)")
_MILLISECOND = 1_000_000
_YEAR_1971 = parse_time("1971")


def gain(calibration: float, rate: Fraction, gauge_length: float) -> float:
    """Give counts per nm/m/s, from nm, Hz and m."""
    return _FULL_SCALE * gauge_length / calibration / float(rate)


def describe(file: File, get: Properties, numbers: np.ndarray, size: int) -> tuple[Fibre, Run]:
    """Interpret the properties, for channels with these numbers."""
    rate = stated_rate(get(RATE), RATE)
    spacing = number(get("SpatialResolution[m]")) or 0
    spacing *= number(get("Fibre Length Multiplier")) or 1
    gauge_length = number(get("GaugeLength"))
    fibre = Fibre(spaced(number(get("Start Distance (m)")), spacing, numbers), gauge_length)
    calibration = number(get("Unit Calibration (nm)"))
    if calibration and gauge_length and get("Acoustic Output") in ("Differential", None):
        fibre = fibre._replace(units=STRAIN_RATE, gain=gain(calibration, rate, gauge_length))
    start, jitter = _start(file, get)
    return fibre, Run(start, rate, size, jitter=jitter if rate > 500 else 0)


def _start(file: File, get: Properties) -> tuple[int, int]:
    """Give the time of the first sample, and its uncertainty if it is cut to milliseconds (ns)."""
    for clock in _CLOCKS:
        stamp = get(clock)
        is_text = isinstance(stamp, str)
        if is_text:
            stamp = _DAY_FIRST.sub(r"\3-\2-\1T\4", stamp)
        try:
            start = parse_time(stamp) if is_text or isinstance(stamp, np.datetime64) else 0
        except SeisValueError:
            continue
        if start >= _YEAR_1971:  # a clock that was not set shows 1904 or 1970
            if clock != _CLOCKS[0]:
                file.warn("the header", f"it has no GPS time. Used {clock}, which may be far off.")
            return start, _MILLISECOND if is_text and start % _MILLISECOND == 0 else 0
    raise file.error("the header", f"none of {', '.join(_CLOCKS)} gives a time. Get a sound copy.")


def detect(file: File) -> bool:
    """Tell a TDMS file that starts with Silixa's properties."""
    return is_tdms(file) and RATE.encode() in file.head


def is_tdms(file: File) -> bool:
    """Tell any TDMS file: the properties may come later, or the error can say that they do not."""
    return file.head.startswith(tdms.TAG)


def scan_array(file: File) -> Iterator[Header]:
    """Describe the recording; files that were joined end to end hold several."""
    for recording in tdms.recordings(file, _CLOCKS[0]):
        properties = recording.properties
        lengths = recording.lengths
        if RATE not in properties:
            cause = f"this TDMS file has no {RATE}, so it is not Silixa's. Read it with npTDMS."
            raise file.error("the header", cause)
        if not lengths:
            raise file.error(file.size, "the file has no whole time step. Get a complete copy.")
        numbers = sorted(lengths)
        size = min(lengths.values())
        extra = max(lengths.values()) - size
        if extra:
            file.warn(file.size, f"left out the last {extra} time steps, which some channels lack.")
        if numbers[-1] != len(numbers) - 1:
            file.warn("the header", "channel numbers are missing. Distances follow the numbers.")
        places = np.searchsorted(numbers, [tile.channel for tile in recording.tiles]).tolist()
        tiles = [t._replace(channel=at) for t, at in zip(recording.tiles, places, strict=True)]
        dtype = np.result_type(*{tile.dtype for tile in tiles})
        fibre, run = describe(file, properties.get, np.array(numbers), size)
        found = header(fibre, run, TIME_FIRST, len(numbers), dtype, tuple(tiles))
        found.attrs = {**found.attrs, "misc": properties}
        yield found


def read_array(
    file: File, where: tuple[Tile, ...], window: slice, channels: slice, out: np.ndarray
) -> None:
    """Read a window of some channels."""
    read_tiles(file, where, window, channels, out)
