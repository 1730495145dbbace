"""SEG-Y, beside ObsPy and segyio."""

from pathlib import Path

import numpy as np
import obspy
import segyio

import seisxr as sx
from benchmarks.measure import peak_memory, report, report_speed, timed


def run(folder):
    path, out = str(folder / "gather.sgy"), str(folder / "out.sgy")
    for shape, encoding in [((1000, 4000), "float32"), ((1000, 4000), "ibm"), ((4000, 500), "ibm")]:
        rows = np.random.default_rng(0).integers(-(2**20), 2**20, shape).astype("f4") / 16
        array = sx.nodal(rows, fs=1000, start="2024", dims=("channel", "time"))
        sx.write(array, path, encoding=encoding, overwrite=True)
        _read(f"{shape[0]} x {shape[1]} {encoding}", path, rows)
        if encoding == "float32":
            _write(array, path, out)
    _memory(out)


def _by_segyio(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:]


def _read(name, path, rows):
    (nodal, array), (ours, S), (theirs, stream), (bare, values) = timed(
        lambda: sx.read_nodal(path),
        lambda: sx.read(path),
        lambda: obspy.read(path, "SEGY"),
        lambda: _by_segyio(path),
        repeats=5,
    )
    for got in (array.values, [da.values for da in S], [t.data for t in stream], values):
        assert np.array_equal(got, rows)
    report_speed(f"SEG-Y as channels, {name}", ours, "ObsPy", theirs, "1x")
    report_speed(f"SEG-Y as an array, {name}", nodal, "ObsPy", theirs, "1x")
    report_speed(f"SEG-Y as an array, {name}", nodal, "segyio, samples only", bare, "none")


def _write(array, path, out):
    stream = obspy.read(path, "SEGY")
    stream.stats.textual_file_header = b""  # ObsPy then writes its own

    def with_seisxr():
        Path(out).unlink(missing_ok=True)  # replacing a file would sync the disk
        sx.write(array, out)

    (ours, _), (theirs, _) = timed(with_seisxr, lambda: stream.write(path, "SEGY"), repeats=5)
    assert np.array_equal(_by_segyio(out), _by_segyio(path))
    report_speed("Write SEG-Y, 1000 x 4000 float32", ours, "ObsPy", theirs, "none")


def _memory(out):
    setup = (
        "import dask.array, seisxr as sx\n"
        "ramp = dask.array.arange(60_000, dtype='f4', chunks=2500)[:, None]\n"
        "das = sx.nodal(ramp + dask.array.ones((1, 4000), dtype='f4'), fs=1000)"
    )
    before, peak = peak_memory(f"sx.write(das, {out!r}, overwrite=True)", setup)
    used = f"{(peak - before) / 1e6:.0f} MB"
    report("Peak memory, lazy array to SEG-Y", used, "samples 960 MB", "", "bounded")
