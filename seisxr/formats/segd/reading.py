"""Describing SEG-D as channels, and reading windows across time slices."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.contract import File, Header
from seisxr.formats.das.stamps import on_grid
from seisxr.formats.segd import makers, structure
from seisxr.formats.segd.structure import SMARTSOLO, General, Stretch, at, bcd, integer
from seisxr.formats.segy import samples
from seisxr.model.ids import band_code
from seisxr.model.time.syntax import SECOND

_NAMED_COMPONENT = re.compile(r"\.([ENZXY])\.se?gd(\.\w+)?$", re.IGNORECASE)
_HYDROPHONE = 1
_ACCELEROMETERS = range(6, 10)
_GEOGRAPHIC = {2: "Z", 3: "N", 4: "E"}
_BLANKED = (1, 2)  # edit codes: dead, and zeroed on purpose
# The bytes that tell one sensor from another: channel set, line, point, index and sensor type.
_IDENTITY = [3, 15, 16, *range(at(1, 0), at(1, 7)), *range(at(1, 10), at(1, 21))]


class Slices(NamedTuple):
    """Evenly spaced traces that continue each other."""

    traces: samples.Where
    size: int  # samples of each
    is_negated: bool = False


def scan_rg16(file: File, *, contacts_north: bool = False) -> list[Header]:
    """Describe a node's components. docs/formats/recorders.md describes the option."""
    if not structure.is_rg16(file):
        cause = "there is no header of a Fairfield receiver gather. Leave format= out to guess."
        raise file.error(0, cause)
    headers = scan(file)
    for header in headers if contacts_north else ():
        letter = _GEOGRAPHIC.get(header.attrs["misc"]["sensor_type"])
        if letter:
            header.id = header.id[:-1] + letter
            header.where = header.where._replace(is_negated=letter == "Z")  # it is positive down
    return headers


def scan(file: File, *, auxiliary: bool = True) -> list[Header]:
    """Describe each run of a node's time slices, or each trace of a shot."""
    headers: list[Header] = []
    blanked = 0
    for general, stretches in structure.records(file):
        of_shot = []
        for stretch in stretches:
            blanked += int(np.isin(stretch.headers[:, 11], _BLANKED).sum())
            stamps = makers.stamps(file, general, stretch)
            if stamps is None:
                traces = range(len(stretch.headers))
                of_shot += [_header(file, general, stretch, trace) for trace in traces]
            else:
                headers += _node_headers(file, general, stretch, stamps)
        _keep_apart(file, general, of_shot)
        headers += of_shot
    if blanked:
        file.warn("the traces", f"{blanked} are marked as dead or zeroed. Read them as stored.")
    if any(header.id.endswith("_") for header in headers):
        text = "the component is not known, because only the file's name tells it."
        file.warn("its name", f"{text} Read it under its original name, which ends as .Z.segd.")
    return [header for header in headers if auxiliary or not header.id.endswith("YYY")]


def repeats_end(header: Header) -> bool:
    """Tell SmartSolo's files, by their slot. Each runs a sample a trace into the next."""
    return isinstance(header.slot, str)


def read(file: File, where: Slices, window: slice, out: np.ndarray) -> None:
    """Decode a window: the end of one slice, whole slices, and the start of another."""
    done = 0
    while done < len(out):
        trace, skipped = divmod(window.start + done, where.size)
        width = min(where.size - skipped, len(out) - done)
        count = (len(out) - done) // width if width == where.size else 1
        target = out[done : done + count * width].reshape(count, width)
        columns = slice(skipped, skipped + width)
        samples.read_array(file, where.traces, columns, slice(trace, trace + count), target)
        done += count * width
    if where.is_negated:
        np.negative(out, out=out)


def _node_headers(
    file: File, general: General, stretch: Stretch, stamps: Integers
) -> Iterator[Header]:
    for traces in _by_sensor(stretch):
        model = _header(file, general, stretch, int(traces[0]))
        half_sample = round(SECOND / model.rate / 2)
        for even in _evenly_spaced(traces):
            step = int(even[1] - even[0]) if len(even) > 1 else 1
            for run in on_grid(
                stamps[even], model.rate / stretch.size, half_sample, most=len(even)
            ):
                where = _slices(general, stretch, int(even[run.first]), step)
                piece = (run.start, model.rate, run.size * stretch.size, model.dtype, where)
                yield Header(model.id, *piece, model.attrs, run.drift, slot=model.slot)


def _by_sensor(stretch: Stretch) -> list[Integers]:
    """Give the traces of each sensor, in order of first appearance."""
    keys = stretch.headers[:, _IDENTITY]
    changes = np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1
    groups: dict[bytes, list[Integers]] = {}
    for traces in np.split(np.arange(len(keys)), changes):
        groups.setdefault(keys[traces[0]].tobytes(), []).append(traces)
    return [np.concatenate(group) for group in groups.values()]


def _evenly_spaced(traces: Integers) -> list[Integers]:
    steps = np.diff(traces)
    if (steps == steps[:1]).all():
        return [traces]
    return np.split(traces, np.flatnonzero(steps != 1) + 1)


def _slices(general: General, stretch: Stretch, trace: int, step: int = 1) -> Slices:
    offset = stretch.offset + trace * stretch.stride + stretch.lead
    return Slices(samples.Where(offset, step * stretch.stride, general.code, ">"), stretch.size)


def _header(file: File, general: General, stretch: Stretch, trace: int) -> Header:
    """Describe one trace, at the time of its record."""
    raw = stretch.headers[trace].tobytes()
    number = bcd(raw[3:4], integer(raw, 15, 2))
    if number not in general.sets:
        place = stretch.offset + trace * stretch.stride + 3
        raise file.error(place, "a trace's channel set is damaged. Export it again.")
    own = general.sets[number]
    loc, misc = makers.sensor(file, general, raw)
    misc |= {"field_file": general.number, "channel_set": number, "sensor_type": raw[at(1, 20)]}
    line = _station_number(raw, at(1, 0), at(1, 10))
    point = _station_number(raw, at(1, 3), at(1, 15))
    code = band_code(float(own.rate)) + _sensor_code(raw[at(1, 20)])
    slot: object = 0
    if general.maker == SMARTSOLO:  # its point index counts files, and nodes may share a point
        code = _smartsolo_code(file, general, code, number)
        id = f"{line}.{point}..{code}"
        slot = f"{misc['serial']} {zlib.crc32(file.head) if code.endswith('_') else ''}"
    elif not own.is_seismic:
        id = f".{bcd(raw[4:6], trace):05d}.{number:02d}.YYY"
    elif line == point == "0" and general.maker != structure.FAIRFIELD:
        id = f".{bcd(raw[4:6], trace):05d}.{number:02d}.{code}"
    else:
        id = f"{line}.{point}.{raw[at(1, 6)]}.{code}"
    attrs = {"gain": own.gain, "units": "mV", "loc": loc, "misc": misc}
    dtype = samples.ENCODINGS[general.code].dtype
    where = _slices(general, stretch, trace)
    start = general.time + own.delay
    return Header(id, start, own.rate, stretch.size, dtype, where, attrs, slot=slot)


def _station_number(raw: bytes, short: int, extended: int) -> str:
    """Spell a line or a point. An id has no room for a decimal point, so 12.5 is 12_5."""
    whole = integer(raw, short, 3, signed=True)
    if whole != -1:
        return str(whole)
    value = integer(raw, extended, 5, signed=True) / 65536
    return f"{value:.4f}".rstrip("0").rstrip(".").replace(".", "_")


def _sensor_code(sensor: int) -> str:
    if sensor == _HYDROPHONE:
        return "DH"
    return f"{'N' if sensor in _ACCELEROMETERS else 'P'}{sensor if sensor < 10 else 0}"


def _smartsolo_code(file: File, general: General, code: str, number: int) -> str:
    if sum(own.traces > 0 for own in general.sets.values()) > 1:
        return code[:2] + str(number) if code.endswith("0") else code
    named = _NAMED_COMPONENT.search(file.name)
    if named:
        return code[:2] + named[1].upper()
    return code[:2] + "_" if code.endswith("0") else code


def _keep_apart(file: File, general: General, headers: list[Header]) -> None:
    """Make each trace of a shot a channel, even if its id repeats."""
    seen: Counter[str] = Counter()
    for header in headers:
        if seen[header.id]:
            header.slot = seen[header.id]
        seen[header.id] += 1
    for id, count in seen.most_common(1):
        if count > 1:
            text = f"{count} traces are named {id}, and have no times of their own that are known."
            file.warn(general.offset, f"{text} Each is a channel that starts at the record's time.")
