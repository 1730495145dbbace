"""Zarr stores: thousands of short channels, the size of counts, and the cost of appending."""

import io
import itertools

import numpy as np
import obspy

import seisxr as sx
from benchmarks.bench_many import write_files
from benchmarks.measure import check_close, duration, report, report_speed, timed
from benchmarks.synthetic import DAY, broadband, chain, fibre, obspy_chain


def run(folder, count=3000):
    _many(folder, count)
    _size(folder / "day.zarr")
    _append(folder / "growing.zarr")


def _many(folder, count):
    pattern = write_files(folder / "mseed", count, "MSEED")
    store = folder / "clean.zarr"

    def with_obspy():
        stream = obspy_chain(obspy.read(pattern, "MSEED"))
        stream.write(str(folder / "clean.mseed"), "MSEED", encoding="FLOAT64")
        return stream

    ((ours, _),) = timed(
        lambda: sx.write(chain(sx.open(pattern)), store, overwrite=True), repeats=3
    )
    ((theirs, stream),) = timed(with_obspy, repeats=1)
    (from_store, S), (from_files, raw) = timed(lambda: sx.read(store), lambda: sx.read(pattern))
    expected = chain(raw)
    assert S.ids == expected.ids
    for number in range(0, count, 100):
        check_close(S[number], expected[number].values, 1e-5)
        check_close(S[number][:1190], stream[number].data[:1190], 0.15)  # ObsPy's alias
    job = f"{count:,} short files, lazily through the chain to Zarr"
    report_speed(job, ours, "ObsPy to miniSEED", theirs, "6x")
    report_speed("Read that store", from_store, "the files", from_files, "over 1x")


def _size(store):
    counts = broadband(DAY)
    sx.write(sx.channel(counts, id="XX.A..HHZ", fs=100, start="2024"), store)
    assert np.array_equal(sx.read(store)[0], counts)
    steim = io.BytesIO()
    obspy.Trace(counts).write(steim, "MSEED", encoding="STEIM2", reclen=4096)
    size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    peer = f"Steim-2 {steim.tell() / 1e6:.1f} MB"
    ratio = f"{size / steim.tell():.2f} of that size"
    report("A day of counts in Zarr, with its times", f"{size / 1e6:.1f} MB", peer, ratio, "1.1")


def _append(store):
    samples = fibre(4096, 1024)
    starts = itertools.count(0, len(samples) / 1024)

    def add():
        sx.write(sx.nodal(samples, fs=1024, start=next(starts)), store, append=True)

    ((early, _),) = timed(add, repeats=3)
    timed(add, repeats=31)
    ((late, _),) = timed(add, repeats=3)
    assert np.array_equal(sx.open_nodal(store)[39 * len(samples) :], samples)
    peer = f"to a new store {duration(early)}"
    report("Append 17 MB to 0.6 GB", duration(late), peer, f"{late / early:.2f} of that time", "")
