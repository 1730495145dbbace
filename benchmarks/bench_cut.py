"""10,000 three-component windows from an SDS archive, beside ObsPy's client."""

import time

import numpy as np
import pandas as pd
import xarray as xr
from obspy import UTCDateTime
from obspy.clients.filesystem.sds import Client

import seisxr as sx
from benchmarks.measure import duration, report, report_speed, timed
from benchmarks.synthetic import broadband

_START = np.datetime64("2024-03-01", "ns")
_FS = 100
_BEFORE = 5
_AFTER = 25
_SAMPLE = 300  # windows that ObsPy reads; each costs it the same


def run(folder, count=10_000, stations=5, days=2):
    tree = folder / "sds"
    _write(tree, stations, days)
    random = np.random.default_rng(0)
    samples = random.integers(60 * _FS, (days * 86_400 - 60) * _FS, count)
    picks = pd.DataFrame({"time": _START + samples * np.timedelta64(10, "ms")})
    picks["id"] = [f"XX.S{number}" for number in random.integers(0, stations, count)]
    sx.Archive(tree)

    def cut():
        return sx.Archive(tree).cut(picks, _BEFORE, _AFTER)

    ((ours, windows),) = timed(lambda: cut().compute(), repeats=3)
    client = Client(str(tree))
    theirs = 0.0
    for row in range(_SAMPLE):
        at = UTCDateTime(ns=picks["time"][row].value)
        station = picks["id"][row].removeprefix("XX.")
        begin = time.perf_counter()
        stream = client.get_waveforms("XX", station, "", "HH?", at - _BEFORE, at + _AFTER)
        theirs += time.perf_counter() - begin
        for id, values in zip(windows["id"].values[row], windows.values[row], strict=True):
            assert np.array_equal(stream.select(id=str(id))[0].data[:-1], values)
    job = f"Cut {count:,} three-component windows of 30 s from {3 * stations * days} day files"
    peer = f"ObsPy's SDS client (scaled from {_SAMPLE} windows)"
    report_speed(job, ours, peer, theirs * count / _SAMPLE, "10x")

    begin = time.perf_counter()
    sx.write(cut(), folder / "windows.zarr")
    report("The same, lazily to Zarr", duration(time.perf_counter() - begin), "", "", "")
    xr.testing.assert_equal(sx.open_result(folder / "windows.zarr").variable, windows.variable)


def _write(tree, stations, days):
    """Write synthetic day files."""
    counts = broadband(86_400 * _FS)
    for number, (station, component, day) in enumerate(np.ndindex(stations, 3, days)):
        code = "HH" + "ZNE"[component]
        id = f"XX.S{station}..{code}"
        start = _START + np.timedelta64(day, "D")
        da = sx.channel(np.roll(counts, 1000 * number), id=id, fs=_FS, start=start)
        sx.write(da, tree / f"2024/XX/S{station}/{code}.D/{id}.D.2024.{61 + day:03d}", "mseed")
