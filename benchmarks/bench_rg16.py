"""Fairfield's receiver gathers, beside ObsPy."""

import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import report_speed, timed
from tests.formats.recorder_files import RATE, rg16


def run(folder):
    for seconds, count in [(30, 720), (1, 3600)]:
        samples = np.random.default_rng(0).standard_normal((3, count, seconds * RATE), "f4")
        (path := folder / "node.fcnt").write_bytes(rg16(samples))
        _compare(f"3 x {seconds * count // 3600} h in slices of {seconds} s", str(path), samples)


def _compare(name, path, samples):
    start = obspy.UTCDateTime("2024-03-01T00:30:00.38")
    (ours, data), (theirs, stream), (unjoined, _), (our_part, part), (their_part, cut) = timed(
        lambda: sx.read(path),
        lambda: obspy.read(path, "RG16", merge=True),
        lambda: obspy.read(path, "RG16"),
        lambda: sx.read(path, start=str(start), end=str(start + 60)),
        lambda: obspy.read(path, "RG16", merge=True, starttime=start, endtime=start + 60),
        repeats=3,
    )
    for da, own, expected in zip(data, part, samples, strict=True):
        assert np.array_equal(da, expected.ravel())
        assert np.array_equal(da, stream.select(id=da.attrs["id"])[0].data)
        assert np.array_equal(own, expected.ravel()[1800 * RATE : 1860 * RATE + 1])
        trace = cut.select(id=da.attrs["id"])[0]  # it may lack the slice at either end
        first = round((trace.stats.starttime - start) * RATE)
        assert np.array_equal(own[first : first + len(trace)], trace.data)
    report_speed(f"RG16, {name}", ours, "ObsPy", theirs, "5x")
    report_speed(f"RG16, {name}", ours, "ObsPy, slices not joined", unjoined, "none")
    report_speed(f"RG16, a minute of {name}", our_part, "ObsPy", their_part, "none")
