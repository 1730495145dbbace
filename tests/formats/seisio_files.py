"""Synthetic SeisIO files, laid out byte by byte without the code under test."""

import itertools
import struct

import numpy as np
from numcodecs import blosc

T0 = 1_709_251_200_000_000  # tests.helpers.START, in microseconds
SEIS_DATA, SEIS_CHANNEL, NODAL_DATA, SEIS_EVENT = 0x20474431, 0x20474331, 0x20474432, 0x20534530


def i64(*values):
    return struct.pack(f"<{len(values)}q", *values)


def f64(*values):
    return struct.pack(f"<{len(values)}d", *values)


def f32(*values):
    return struct.pack(f"<{len(values)}f", *values)


def text(value):
    return i64(len(value.encode())) + value.encode()


def strings(*values):
    raws = [value.encode() for value in values]
    lengths = struct.pack(f"<{len(raws)}H", *map(len, raws))
    return b"\0" + i64(len(raws)) + lengths + b"".join(raws) if raws else b"\1"


def misc(**values):
    """Each value is its type code and its bytes."""
    return i64(len(values)) + (strings(*values) if values else b"") + b"".join(values.values())


def time_matrix(rows):
    return i64(*(row[0] for row in rows), *(row[1] for row in rows))


NO_LOC = b"\1" + text("") + f64(0, 0, 0, 0, 0, 0)
NO_RESP = b"\1" + f32(1, 1) + i64(0, 0)


def channel(x, **fields):
    """The fields of a channel. `loc` and `resp` start with their code."""
    x = np.asarray(x, fields.pop("dtype", "<f4"))
    made = {"id": "XX.STA..HHZ", "name": "", "loc": NO_LOC, "fs": 100.0, "gain": 1.0}
    made |= {"resp": NO_RESP, "units": "", "src": "", "misc": misc(), "notes": (), "x": x}
    made |= {"t": [(1, T0), (len(x), 0)], "code": b"\x31" if x.itemsize == 4 else b"\x32"}
    return made | fields


def single(c, event=b""):
    front = text(c["id"]) + text(c["name"]) + c["loc"] + f64(c["fs"], c["gain"]) + c["resp"]
    middle = text(c["units"]) + event + text(c["src"]) + c["misc"] + strings(*c["notes"])
    times = i64(len(c["t"])) + time_matrix(c["t"])
    return front + middle + times + c["code"] + i64(len(c["x"])) + c["x"].tobytes()


def _types(channels):
    return bytes(c[key][0] for key in ("loc", "resp") for c in channels)


def _columns(channels, event=b""):
    def every(key):
        return [c[key] for c in channels]

    parts = [strings(*every("id")), strings(*every("name")), *(loc[1:] for loc in every("loc"))]
    parts += [f64(*every("fs")), f64(*every("gain")), *(resp[1:] for resp in every("resp"))]
    parts += [strings(*every("units")), event, strings(*every("src")), *every("misc")]
    parts += [*(strings(*notes) for notes in every("notes")), *map(time_matrix, every("t"))]
    return b"".join(parts)


def collection(*channels, event=b"", frames=None):
    blocks = frames or [c["x"].tobytes() for c in channels]
    lengths = map(len, frames or [c["x"] for c in channels])
    codes = _types(channels) + b"".join(c["code"] for c in channels) + bytes([bool(frames)])
    sizes = i64(*(len(c["t"]) for c in channels), *lengths)
    return i64(len(channels)) + codes + sizes + _columns(channels, event) + b"".join(blocks)


def nodal(*channels, origin=(0, 0, 0), info=None):
    front = i64(len(channels)) + _types(channels) + b"\x31" + i64(*(len(c["t"]) for c in channels))
    matrix = i64(len(channels[0]["x"]), len(channels)) + b"".join(c["x"] for c in channels)
    return front + f64(*origin) + (info or misc()) + _columns(channels) + matrix


def body(*objects, version=0.54, magic=b"SEISIO"):
    """A file without its footer. Each object is (code, bytes)."""
    first = len(magic) + 12 + 12 * len(objects)
    offsets = [*itertools.accumulate((len(raw) for _, raw in objects), initial=first)][:-1]
    codes = struct.pack(f"<{len(objects)}I", *(code for code, _ in objects))
    head = magic + f32(version) + i64(len(objects)) + codes + i64(*offsets)
    return head + b"".join(raw for _, raw in objects)


def file(*objects, **options):
    """A file whose footer lists no channels."""
    content = body(*objects, **options)
    return content + i64(*[len(content)] * 4)


def old_channel(x, values=None, roots=(), place=(0, 0, 0, 0, 0)):
    """A channel of version 0.2. `roots` are the zeros and then the poles."""
    frame = blosc.compress(np.asarray(x, "<f8"), b"blosclz", 9, blosc.SHUFFLE)
    sizes = i64(4, len(roots), 3, 3, 4, 7, len(frame), len(x)) + i64(1, len(x), T0, 0)
    numbers = f64(100, 2, *place, *np.real(roots), *np.imag(roots))
    texts = b"\0\x32" + b"XX.STA..HHZ".ljust(15) + b"m/s" + b"src" + b"name" + b"one\0two"
    return sizes + numbers + texts + frame + old_misc(values)


def old_misc(values):
    keys = "\0".join(values or ()).encode()
    return (
        i64(len(values), len(keys)) + b"\0" + keys + b"".join(values.values()) if keys else i64(0)
    )


def old_file(code, content, julia=b""):
    return b"SEISIO" + f32(0.2) + julia + i64(1) + code + i64(27 + len(julia)) + content


def _sample(folder):
    x = np.arange(500) % 37
    gappy = channel(x, t=[(1, T0), (201, 1_500_000), (500, 0)])
    other = channel(-x, id="XX.STA..HHN", dtype="<f8")
    (path := folder / "sample.seis").write_bytes(file((SEIS_DATA, collection(gappy, other))))
    return path, {}


SAMPLES = {"seisio": _sample}
