"""Synthetic AH, Bottle, PC-SUDS, UW and Win32 files, laid out from the formats' descriptions."""

import datetime as dt
import struct

import numpy as np

from tests.helpers import noise

EPOCH_SECONDS = 1_709_251_200  # tests.helpers.START
UW_MINUTE = (dt.datetime(2024, 3, 1) - dt.datetime(1600, 1, 1)) // dt.timedelta(minutes=1)


def pack(layout, *values):
    return struct.pack(layout, *(v.encode() if isinstance(v, str) else v for v in values))


def saved(path, content):
    path.write_bytes(content)
    return path


def _padded(text, size):
    return text.encode("latin-1").ljust(size + -size % 4, b"\0")


def _fixed(text, size):
    return pack(">i", size) + _padded(text, size)


def _counted(*texts):
    return b"".join(pack(">i", len(t)) + (_fixed(t, len(t)) if t else b"") for t in texts)


def ah1(samples, station="STA", channel="HHZ", *, second=0.0, interval=0.01, **changes):
    """One record. It has two poles, one zero, and an event in 1556."""
    given = {"code": 1, "gain": 1500.0, "a0": 2.5, "month": 3} | changes
    roots = np.zeros((30, 4), ">f4")
    roots[:3] = [2, 0, 1, 0], [-4.4, 4.4, -0.1, 0], [-4.4, -4.4, 9, 9]
    parts = [
        _fixed(station, 6) + _fixed(channel, 6) + _fixed("null", 8),
        pack(">5f", 46.2, -122.19, 1440, given["gain"], given["a0"]) + roots.tobytes(),
        pack(">3f5if", 34.5, 109.7, 12, 1556, 2, 2, 5, 0, 7.5) + _fixed("synthetic", 80),
        pack(
            ">iIff5if",
            given["code"],
            len(samples),
            interval,
            0,
            2024,
            given["month"],
            1,
            0,
            0,
            second,
        ),
        pack(">f", 3.0) + _fixed("a comment", 80) + _fixed("made;", 202),
        pack(">i21f", 21, *range(21)),
    ]
    return b"".join(parts) + samples.astype(samples.dtype.newbyteorder(">")).tobytes()


def ah2(samples, channel="HHZ", *, code=1, azimuth=0.0, dip=-90.0, is_bare=False):
    """One record. A bare one leaves empty the strings that ObsPy cannot read."""
    recorder, sensor, comment, units = [""] * 4 if is_bare else ["R1", "S1234", "vault", "nm"]
    parts = [
        _counted("STA", channel, "null", recorder, sensor),
        pack(">2f2d3f", azimuth, dip, 46.2, -122.19, 1440, 1500, 2.5),
        pack(">i4fi2f", 2, -4.4, 4.4, -4.4, -4.4, 1, -0.1, 0) + _counted(comment),
        pack(">2df5if", *[0] * 9) + _counted("null"),
        pack(">iIff5if", code, len(samples), 0.01, 0, 2024, 3, 1, 0, 0, 0),
        _counted(units, "", "", "null", "made;"),
        pack(">i", 0) if is_bare else pack(">i", 1) + _counted("operator", "model"),
        samples.astype(samples.dtype.newbyteorder(">")).tobytes(),
    ]
    rest = b"".join(parts)
    return pack(">iI", 1100, len(rest) + (0 if is_bare else 4)) + rest  # 4 too many, as seen


def bottle(samples, second=0.0, interval=1.0, order="<", missing=999_999):
    code = ["int16", "int32", "float32"].index(samples.dtype.name)
    fields = 349, 0, 40, EPOCH_SECONDS + second, interval, len(samples), code, missing, 0, 0
    return (
        pack(order + "hhidf5i", *fields)
        + samples.astype(samples.dtype.newbyteorder(order)).tobytes()
    )


def suds_item(kind, structure, data=b""):
    return pack("<2shii", "S6", kind, len(structure), len(data)) + structure + data


def _ident(station):
    return pack("<4s5s1sh", "USGS", station, "v", 1)


def suds_station(station, latitude=37.5, longitude=-121.25, elevation=107, polarity="n"):
    place = pack("<hhddf", 30, 90, latitude, longitude, elevation)
    rest = pack("<7x5s3fhhiff", f"vid{polarity}g", 8, -32767, 0.5, 0, 1, 0, 0, 0)
    return suds_item(5, _ident(station) + place + rest)


def suds_trace(station, samples, letter="i", second=0.0, corrections=(0, 0), count=None):
    count = len(samples) if count is None else count
    fields = EPOCH_SECONDS + second, 420, letter, "_", count, 200, 0, 0, 0, 0, *corrections
    return suds_item(7, _ident(station) + pack("<dh1s1s4xi4fidf", *fields), samples.tobytes())


def suds_slice(samples, second, block):
    """Multiplex int16 `samples`, a row a channel, at 100 Hz."""
    fields = "USGS", EPOCH_SECONDS + second, 0, len(samples), 100, "i", "_", 2048, -32767, block
    data = samples.reshape(len(samples), -1, block or 1).swapaxes(0, 1).tobytes()
    return suds_item(6, pack("<4sdhhf1s1shii", *fields), data)


def suds_correction(seconds, hertz, quality="5"):
    return suds_item(30, _ident("IRIG") + pack("<df1s1si", seconds, hertz, quality, "e", 0))


def suds_origin(number=77, second=-1.25, preferred="_"):
    parts = [
        pack("<ih6si", number, 0, f"1a{preferred}hf_", 0),
        pack("<3d4f", EPOCH_SECONDS + second, 37.25, -121.5, 8.1, 0.2, -32767, 0.02),
        pack("<6shf8h3fi", "none", 64, 11.1195, 4, 4, 4, 0, 0, 4, 3, 2, 2.4, 0, 0.2, 0),
    ]
    return suds_item(14, b"".join(parts))


def suds_pick(station, phase, second):
    time = -2147472000 if second is None else EPOCH_SECONDS + second
    fields = phase, "i", "u", -32767, "i", "1", time, 12.5, -32767, 0
    return suds_item(10, _ident(station) + pack("<h1s1sh1s1s4xdffi", *fields))


def uw(channels, order=">", corrections=(), version="2"):
    """A data file at 100 Hz, from (station, channel, samples, microseconds after START)."""
    marks = " " + ("I" if order == ">" else "D") + version
    body = pack(order + "hiiiihh20x10s80s", 0, 0, UW_MINUTE, 0, 0, 7, 8, marks, "synthetic")
    headers = b""
    for station, channel, samples, late in channels:
        letter = {"int16": "S", "int32": "L", "float32": "F", "float64": "?"}[samples.dtype.name]
        numbers = len(samples), len(body), UW_MINUTE, late, 100_000, 0, 0, 0, 550, 0
        headers += pack(order + "6i4h8s4s4s4s4s", *numbers, station, letter, channel, "", "S2E")
        body += samples.astype(samples.dtype.newbyteorder(order)).tobytes()
    index = pack(order + "4sii4sii", "XX9", 1, 0, "CH2", len(channels), len(body))
    body += headers
    index += pack(order + "4sii", "TC2", len(corrections), len(body))
    body += b"".join(pack(order + "ii", *correction) for correction in corrections)
    return body + index + pack(order + "i", 3)


UW_PICKS = """\
AF202402292359 61.50 46N1200 122W1140  7.02* 3.0 33/035  37 11 0.21  0.1BB O0
E O0  0.21-0.011 0.222 0.221  203.57  32   Z 32.9436.8699.90***** 2.96 0.000.04
.AAA.EHZ (P P U 62.506 0 0.020 -0.137)
.FAR.EHZ (P P _ 70.000 1 0.030 0.151) (D 60.0)
.AAA.EHZ (P S _ 63.250 2 0.050 0.249)
M F  90 30 G 270 60 U 270 60 V  90 30 P 270 15 T  90 75 fp-fit
M F 265 45 G  24 71 U  90 50 V 204 19 P 164 50 T  50 18 fp-fit
C A 9901111654 12.43 45N1895 121W3908 1.00 0.0 67/064 32 11 0.20 0.0BC
C EVENT ID: 000123
C NEAR:      a synthetic place
O BBB.EHZ
"""


def win32_block(number, samples, width, network=(1, 1)):
    """One second of one channel, in differences of `width` bytes, or of half a byte for 0."""
    steps = np.diff(samples.astype(np.int64))
    if width:
        data = steps.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 8 - width :]
    else:
        nibbles = np.append(steps, [7] * (len(steps) % 2)).astype(np.int64) & 15
        data = (nibbles[::2] << 4 | nibbles[1::2]).astype(np.uint8)
    return pack(">BBHHi", *network, number, width << 12 | len(samples), samples[0]) + data.tobytes()


def win32_second(second, *blocks):
    """The blocks of one second after START, stamped in Japan time; or give the stamp's digits."""
    if not isinstance(second, str):
        second = f"{dt.datetime(2024, 3, 1, 9) + dt.timedelta(seconds=second):%Y%m%d%H%M%S}"
    return bytes.fromhex(second + "00") + pack(">II", 10, sum(map(len, blocks))) + b"".join(blocks)


def win32(channels, first=0, width=2):
    """A file from {channel number: samples, a row a second}."""
    seconds = [
        win32_second(
            first + i, *(win32_block(n, row, width) for n, row in zip(channels, rows, strict=True))
        )
        for i, rows in enumerate(zip(*channels.values(), strict=True))
    ]
    return bytes(4) + b"".join(seconds)


WIN32_TABLE = """\
# A synthetic channel table
a101 1 0 N.AAA N 6 27 170.00 m/s 1.00 0.60 20 1.000e-07
a100 1 0 N.AAA U 6 27 175.60 m/s 1.00 0.60 0 1.000e-07 36.5000 138.2500 -40 0.1 0.2 Upper Valley
"""


def _bottle_sample(folder):
    return saved(folder / "B0012406100CH0", bottle(noise(300, "i4"))), {}


def _suds_sample(folder):
    counts = noise((2, 200), "<i2")
    parts = [suds_station("AAA"), suds_station("BBB"), suds_origin(), suds_pick("AAA", 50, 0.5)]
    parts += [suds_slice(counts[:, :100], 0, 50), suds_slice(counts[:, 100:], 1, 50)]
    parts += [suds_correction(0.25, 0), suds_trace("CCC", counts[0])]
    return saved(folder / "a.sud", b"".join(parts)), {}


def _uw_sample(folder):
    channels = [("AAA", "EHZ", noise(300, "i2"), 0), ("BBB", "EHZ", noise(200, "i4"), 0)]
    return saved(folder / "24022923595W", uw(channels, corrections=[(1, 250)])), {}


def _win32_sample(folder):
    content = win32({0xA100: noise((3, 100), "i4"), 0xA101: noise((3, 100), "i4", 1)})
    table = saved(folder / "stations.ch", WIN32_TABLE.encode())
    return saved(folder / "a.cnt", content), {"channel_file": str(table)}


SAMPLES = {
    "ah1": lambda folder: (
        saved(folder / "a.ah", ah1(noise(300, "f4")) + ah1(noise(99, "f4"), "B")),
        {},
    ),
    "ah2": lambda folder: (
        saved(folder / "a.ah2", ah2(noise(300, "f4")) + ah2(noise(99, "f4"), "HHE")),
        {},
    ),
    "bottle": _bottle_sample,
    "suds": _suds_sample,
    "uw": _uw_sample,
    "win32": _win32_sample,
}
