"""Thousands of short channels, where the work for each is all that counts.

Pyrocko needs an environment of its own: name its interpreter in the variable PYROCKO_PYTHON.
"""

import json
import os
import subprocess
import sys

import dask.array
import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import check_close, duration, report, report_speed, timed
from benchmarks.synthetic import broadband, chain, obspy_chain

# Each reader runs in an interpreter of its own, which has imported nothing else.
_ALONE = """
import glob, json, statistics, sys, time
{setup}
times = []
for _ in range(8):
    begin = time.perf_counter()
    found = {read}
    times.append(time.perf_counter() - begin)
print(json.dumps([statistics.median(times[1:]), sum(int({samples}.sum()) for one in found)]))
"""
_OURS = _ALONE.format(setup="import seisxr as sx", read="sx.read(sys.argv[1])", samples="one")
_PYROCKO = _ALONE.format(
    setup="from pyrocko import io",
    read="[one for path in sorted(glob.glob(sys.argv[1])) for one in io.load(path, 'mseed')]",
    samples="one.ydata",
)


def run(folder):
    pattern = write_files(folder / "mseed", 3000, "MSEED")
    _read(pattern, "MSEED", "3,000 one-minute miniSEED files")
    _pyrocko(pattern)
    _chain(pattern)
    _graph(pattern, "3,000")
    _graph(write_files(folder / "more", 10_000, "MSEED", 600), "10,000")
    _read(write_files(folder / "sac", 1000, "SAC"), "SAC", "1,000 one-minute SAC files")
    _split()


def write_files(folder, count, format, samples=6000):
    """Write channels of slightly different lengths, each to a file, and give their pattern."""
    folder.mkdir()
    for number, counts in enumerate(broadband(count * samples).reshape(count, samples)):
        stats = {
            "network": "XX",
            "station": f"S{number:04d}",
            "channel": "HHZ",
            "sampling_rate": 100,
        }
        trace = obspy.Trace(counts[: samples - number % 37], stats)
        trace.write(str(folder / f"{number:04d}"), format)
    return str(folder / "*")


def _read(pattern, format, what):
    (ours, S), (theirs, stream) = timed(
        lambda: sx.read(pattern), lambda: obspy.read(pattern, format), repeats=3
    )
    assert all(np.array_equal(da, trace.data) for da, trace in zip(S, stream, strict=True))
    report_speed(f"Read {what}", ours, "ObsPy", theirs, "10x" if format == "MSEED" else "")


def _pyrocko(pattern):
    python = os.environ.get("PYROCKO_PYTHON")
    if python is None:
        return
    theirs, expected = json.loads(subprocess.check_output([python, "-c", _PYROCKO, pattern]))
    ours, total = json.loads(subprocess.check_output([sys.executable, "-c", _OURS, pattern]))
    assert total == expected
    report_speed("The same", ours, "Pyrocko", theirs, "1.5x")


def _chain(pattern):
    (eager, S), (lazy, again) = timed(
        lambda: chain(sx.read(pattern)), lambda: chain(sx.open(pattern)).compute(), repeats=5
    )
    ((theirs, stream),) = timed(lambda: obspy_chain(obspy.read(pattern, "MSEED")), repeats=1)
    for number in range(0, len(S), 100):
        check_close(again[number], S[number].values, 1e-5)
        check_close(S[number][:1190], stream[number].data[:1190], 0.15)  # ObsPy's alias
    report_speed("Read, detrend, taper, filter and resample them", eager, "ObsPy", theirs, "10x")
    ratio = f"{lazy / eager:.2f} of that time"
    report("The same lazily, computed", duration(lazy), "in memory", ratio, "at most 1.3")


def _graph(pattern, count):
    S = sx.open(pattern)
    (opening, _), (steps, _), (graph, _) = timed(
        lambda: sx.open(pattern), lambda: chain(S), lambda: chain(S).__dask_graph__(), repeats=5
    )
    peer = f"opening {duration(opening)}"
    for job, seconds in (("The lazy chain", steps), ("The same with dask's graph", graph)):
        ratio = f"{seconds / opening:.2f} of that time"
        report(f"{job}, {count} channels", duration(seconds), peer, ratio, "under 1")


def _split():
    array = sx.nodal(dask.array.zeros((600_000, 5000), "f4", chunks=(10_000, -1)), fs=1000)
    ((seconds, S),) = timed(lambda: sx.SeisData(array), repeats=3)
    assert len(S) == 5000
    report("Split a lazy array of 5,000 channels", duration(seconds), "", "", "under 1.1 s")
