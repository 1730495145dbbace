"""Synthetic SEG-D, SEG-2 and Seismic Unix files, packed at the offsets of the standards."""

import struct

import numpy as np

from tests.formats import segy_files
from tests.formats.das_files import EPOCH
from tests.helpers import noise

RATE = 500  # Hz
GPS_EPOCH = 315_964_800  # s since 1970


def block(size, fields):
    """Pack {offset: hex digits, or (struct code, values...)}, big-endian."""
    raw = bytearray(size)
    for offset, value in fields.items():
        packed = bytes.fromhex(value) if isinstance(value, str) else _pack(*value)
        raw[offset : offset + len(packed)] = packed
    return bytes(raw)


def _pack(code, *values):
    return struct.pack(">" + code, *values)


def u24(value):
    return (value % 2**24).to_bytes(3, "big").hex()


def segd_record(maker, revision, sets, traces, sample_format="8058", general=None):
    """Give a record of 2024-03-01T00:00:00. `sets` are the fields of each descriptor."""
    first = {0: "0007", 2: sample_format, 10: "241061000000", 16: maker, 22: ("B", 16000 // RATE)}
    first |= {27: "01", 28: f"{len(sets):02d}", 30: "0301", 42: revision}
    parts = [block(64, first | (general or {}))]
    for number, own in enumerate(sets, 1):
        parts.append(block(32, {0: f"01{number:02d}", 10: "10"} | own))
    extended = {0: ("Q", 77), 48: ("I", len(traces) // len(sets))}  # Fairfield's serial and slices
    return b"".join([*parts, block(128, extended), *traces])


def segd_trace(number, samples, extensions, count, code=5, fields=None):
    """Give a trace of channel set `number`. `extensions` are fields by the extension's number."""
    header = block(20, {2: f"01{number:02d}", 4: "0001", 9: ("B", count)} | (fields or {}))
    extensions = extensions | {1: {7: u24(len(samples))} | extensions.get(1, {})}
    blocks = (block(32, extensions.get(n, {})) for n in range(1, count + 1))
    return b"".join([header, *blocks, segy_files.packed(samples, code, ">")])


def rg16(components, seconds=None, point=12, interleaved=False):
    """`components` is (component, slice, sample); `seconds` are the starts of the slices."""
    count, size = components[0].shape
    seconds = 0.38 + np.arange(count) * size / RATE if seconds is None else seconds
    traces = []
    for number, (sensor, slices) in enumerate(zip((3, 4, 2), components, strict=False), 1):
        for start, samples in zip(seconds, slices, strict=True):
            extensions = {
                1: {0: u24(5), 3: u24(point), 6: "01", 20: ("B", sensor)},
                3: {0: ("Q", EPOCH // 1000 + round(start * 1e6))},
                4: {8: ("B", 24)},
                5: {17: ("3i", 10 * point, 52_807_097, 0)},
            }
            traces.append((start * interleaved, segd_trace(number, samples, extensions, 10)))
    traces.sort(key=lambda pair: pair[0])
    sets = [{4: ("H", size * 500 // RATE), 8: f"{count % 10000:04d}"}] * len(components)
    counts = {35: ("HH", len(sets), 3), 39: u24(1)}
    return segd_record("20", "0106", sets, [trace for _, trace in traces], general=counts)


def smartsolo(slices, seconds=0, serial=453_000_001, index=1):
    """Give a node at 19.5 N, 155.25 W, with a preamplifier of 18 dB."""
    traces = []
    for number, samples in enumerate(slices):
        gps = EPOCH // 1000 + round((seconds + number * len(samples) / RATE + 18 - GPS_EPOCH) * 1e6)
        extensions = {
            1: {0: "ffffffffffff", 6: ("B", index), 10: u24(3), 15: u24(4)},
            2: {0: ("Q", gps)},
            4: {0: ("iHiH", 19, 32768, -155, 16384)},
            6: {1: ("I", serial)},
        }
        traces.append(segd_trace(1, samples, extensions, 7))
    return segd_record("61", "0201", [{7: "8c", 8: f"{len(slices):04d}"}], traces)


def sercel(rows, auxiliary=None, code=5, general=None):
    """Give a shot on receivers 25 m apart, after an auxiliary trace of any length."""
    traces = [] if auxiliary is None else [segd_trace(1, auxiliary, {}, 7, code)]
    for number, row in enumerate(rows):
        extensions = {1: {0: u24(2), 3: u24(101 + number), 6: "01", 20: "02"}}
        extensions[2] = {0: ("ddf", 1000 + 25 * number, 2000, 30)}
        traces.append(segd_trace(2, row, extensions, 7, code))
    sets = [{8: f"{int(auxiliary is not None):04d}", 10: "90"}, {6: "6daf", 8: f"{len(rows):04d}"}]
    sample_format = {7: "8036", 2: "8038", 5: "8058", 6: "8080"}[code]
    return segd_record("13", "0201", sets, traces, sample_format, general)


def su(rows, order="<", trace=None):
    return segy_files.segy(rows, 5, order, trace=trace)[3600:]


def _strings(keywords, order):
    texts = [f"{key} {value}".encode("latin-1") + b"\0" for key, value in keywords.items() if value]
    raw = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + b"\0\0"
    return raw + bytes(-len(raw) % 4)


def seg2(rows, code=2, order="<", shared=None, own=None):
    """Give a shot of 2024-03-01T00:00:00. For code 3, a row is its 16-bit words."""
    usual = {"ACQUISITION_DATE": "01/Mar/2024", "ACQUISITION_TIME": "0:00:00", "UNITS": "METERS"}
    strings = _strings(usual | (shared or {}), order)
    dtype = order + {1: "i2", 2: "i4", 3: "u2", 4: "f4", 5: "f8"}[code]
    position = 32 + 4 * len(rows) + len(strings)
    pointers, traces = [], []
    for number, row in enumerate(rows):
        usual = {"SAMPLE_INTERVAL": "0.002", "RECEIVER_LOCATION": f"{2 * number}.0"}
        keywords = _strings(usual | (own or {}), order)
        raw = np.asarray(row).astype(dtype).tobytes()
        size = len(row) * 4 // 5 if code == 3 else len(row)
        fixed = struct.pack(order + "HHIIB19x", 0x4422, 32 + len(keywords), len(raw), size, code)
        pointers.append(position)
        traces.append(fixed + keywords + raw)
        position += len(traces[-1])
    fixed = struct.pack(order + "4H6B18x", 0x3A55, 1, 4 * len(rows), len(rows), 1, 0, 0, 1, 10, 0)
    return b"".join([fixed, struct.pack(f"{order}{len(rows)}I", *pointers), strings, *traces])


def _sample(name, content):
    def build(folder):
        (path := folder / name).write_bytes(content())
        return path, {}

    return build


SAMPLES = {
    "rg16": _sample("12.fcnt", lambda: rg16(noise((3, 3, 50), "f4"))),
    "segd": _sample("453000001.1.Z.segd", lambda: smartsolo(noise((4, 51), "f4"))),
    "su": _sample("shot.su", lambda: su(noise((3, 120), "f4"))),
    "seg2": _sample("1.dat", lambda: seg2(noise((3, 120), "i4"))),
}
