"""A million samples in each of the older formats, beside ObsPy where it reads them."""

import functools

import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import duration, report, report_speed, timed
from benchmarks.synthetic import broadband
from tests.formats import legacy_files as files

SIZE = 1_000_000


def run(folder):
    counts = broadband(SIZE)
    floats, shorts = counts.astype("f4"), counts.astype("<i2")
    for name, content in ("AH-1", files.ah1(floats)), ("AH-2", files.ah2(floats, is_bare=True)):
        path = files.saved(folder / name, content)
        _beside_obspy(f"Read a million samples of {name}", path, path, "AH")
    _win32(folder, counts)
    rows = shorts.reshape(10, -1)
    stations = b"".join(files.suds_station(f"S{n}") for n in range(10))
    traces = (
        files.suds_station(f"S{n}") + files.suds_trace(f"S{n}", x) for n, x in enumerate(rows)
    )
    path = files.saved(folder / "a.dmx", b"".join(traces))
    _beside_obspy("Read a million samples of PC-SUDS traces", path, path, "DMX")
    slices = [files.suds_slice(x, 10 * t, 1000) for t, x in enumerate(np.hsplit(rows, 100))]
    contents = {
        "Bottle": files.bottle(counts),
        "multiplexed PC-SUDS": stations + b"".join(slices),
        "UW-2": files.uw([(f"S{n}", "EHZ", row, 0) for n, row in enumerate(rows)]),
    }
    for name, content in contents.items():
        path = files.saved(folder / "B00124061CH0", content)
        ((ours, S),) = timed(functools.partial(sx.read, path))
        assert np.array_equal(np.concatenate([da.values for da in S]), counts)
        report(f"Read a million samples of {name}", duration(ours), "no peer", "", "")


def _win32(folder, counts):
    """ObsPy reads only the older WIN format, so it gets the same blocks in that framing."""
    channels = dict(enumerate(counts.reshape(10, -1, 100)))
    seconds = []
    for t in range(len(channels[0])):
        blocks = b"".join(files.win32_block(n, x[t], 2)[2:] for n, x in channels.items())
        seconds.append(files.pack(">i", 10 + len(blocks)) + files.win32_second(t)[1:7] + blocks)
    ours = files.saved(folder / "a.cnt", files.win32(channels))
    theirs = files.saved(folder / "a.win", b"".join(seconds))
    _beside_obspy("Read a million samples of Win32 (ObsPy: WIN)", ours, theirs, "WIN")


def _beside_obspy(job, path, their_path, their_format):
    (ours, S), (theirs, stream) = timed(
        lambda: sx.read(path), lambda: obspy.read(their_path, their_format), repeats=5
    )
    assert all(np.array_equal(da, trace.data) for da, trace in zip(S, stream, strict=True))
    report_speed(job, ours, "ObsPy", theirs, "1x")
