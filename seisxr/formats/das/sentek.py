"""Sentek's ``.das`` files, which are little-endian float32 throughout."""

from __future__ import annotations

import re
import struct
from fractions import Fraction

import numpy as np

from seisxr.formats.contract import File, Header
from seisxr.formats.das.fibre import TIME_FIRST, Fibre, Run, header
from seisxr.formats.das.tiles import Tile
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import SECOND, from_date

_SETTINGS = struct.Struct("<6f")
_FLOAT = np.dtype("<f4")
_NAMED_TIME = re.compile(r"_(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{3})\.das(?:\.\w+)?$", re.I)
_MILLISECOND = 1_000_000
_AGREEMENT = 0.01  # between the stated interval and the clock


def detect(file: File) -> bool:
    """Tell it by counts that give the size of the file: it has no signature."""
    if file.size < _SETTINGS.size:
        return False
    channels, steps, interval, is_rate, _, _ = _SETTINGS.unpack_from(file.head)
    is_whole = all(count >= 1 and count.is_integer() for count in (channels, steps))
    size = _SETTINGS.size + 4 * (channels + steps + channels * steps)
    return is_whole and is_rate in (0, 1) and 1 <= interval < 1e12 and size == file.size


def scan_array(file: File) -> list[Header]:
    """Describe the recording. Its start is in the name of the file."""
    if not detect(file):
        cause = "its size does not fit the counts of a Sentek header."
        raise file.error(0, f"{cause} Get a complete copy, or leave format= out to guess.")
    settings = _SETTINGS.unpack_from(file.head)
    channels, steps = map(int, settings[:2])
    interval, is_rate, trigger, decimation = settings[2:]
    distance = np.frombuffer(file.read(_SETTINGS.size, 4 * channels), _FLOAT)
    if not np.isfinite(distance).all():
        raise file.error(_SETTINGS.size, "its distances are no numbers. Get a sound copy.")
    clock = _SETTINGS.size + 4 * channels
    run = Run(_start(file), _rate(file, clock, steps, interval, decimation), steps)
    tile = Tile(0, channels, 0, steps, clock + 4 * steps, 4 * channels, True, _FLOAT)
    found = header(Fibre(distance.astype(float), None), run, TIME_FIRST, channels, _FLOAT, (tile,))
    misc = {"data_type": "strain_rate" if is_rate else "strain"}
    labels = misc | {"trigger_position": trigger, "decimation_factor": decimation}
    found.attrs = {**found.attrs, "misc": labels}
    return [found]


def _start(file: File) -> int:
    named = _NAMED_TIME.search(file.name)
    if named:
        *date, milliseconds = map(int, named.groups())
        return from_date(*date) + milliseconds * _MILLISECOND
    text = "times count from 1970-01-01, because only the file's name has the start."
    file.warn("its name", f"{text} Read it under its original name.")
    return 0


def _rate(file: File, clock: int, steps: int, interval: float, decimation: float) -> Fraction:
    """Hold the stated interval (ns) against the ends of the coarse clock (ms) at that offset."""
    (first,) = struct.unpack("<f", file.read(clock, 4))
    (last,) = struct.unpack("<f", file.read(clock + 4 * (steps - 1), 4))
    span = (last - first) * _MILLISECOND
    rounding = abs(last) * _MILLISECOND / 2**22
    for period in (interval, interval * decimation):
        if 1 <= period < 1e12 and abs(span - period * (steps - 1)) <= rounding + _AGREEMENT * span:
            return exact_rate(SECOND / Fraction(period))
    text = (
        f"its clock spans {span / SECOND:g} s, which does not fit the interval of {interval:g} ns."
    )
    file.warn(clock, f"{text} Used the interval.")
    return exact_rate(SECOND / Fraction(interval))
