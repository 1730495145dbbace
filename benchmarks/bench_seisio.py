"""SeisIO files, beside `numpy.fromfile` on the same bytes."""

import numpy as np

import seisxr as sx
from benchmarks.measure import duration, peak_memory, report, timed


def run(folder):
    counts = np.random.default_rng(0).integers(-2000, 2000, 51_840_000, "i2").astype("f4")
    for rows in (6, 144, 1440):  # of a day, an hour and six minutes at 100 Hz
        samples = counts.reshape(rows, -1)
        S = sx.SeisData(_channel(number, x) for number, x in enumerate(samples))
        target = "at most 1.5x" if rows < 1000 else "none"
        _read(f"{rows} channels", S, sx.read, samples, folder / "a.seis", target)
    array = sx.nodal(samples, fs=1000, dims=("channel", "time"), distance=np.arange(rows) * 2.0)
    _read(f"a nodal array of {rows} channels", array, sx.read_nodal, samples, folder / "a.seis")
    _compressed(S, samples, folder / "a.seis")
    _memory(str(folder / "a.seis"))


def _channel(number, x):
    fields = {"loc": sx.GeoLoc(46.2, -122.19, 1440, 0, 0, 0), "gain": 6.3e8, "units": "m/s"}
    resp = sx.PZResp(p=[-4.44 + 4.44j, -4.44 - 4.44j], z=[0, 0])
    return sx.channel(x, id=f"XX.S{number}..HHZ", fs=100, start="2024", resp=resp, **fields)


def _read(name, data, read, samples, path, target="none"):
    path.unlink(missing_ok=True)
    sx.write(data, path)
    offset = int(np.fromfile(path, "<i8", offset=path.stat().st_size - 32)[0]) - samples.nbytes

    def from_file(arrays):
        with open(path, "rb") as file:
            file.seek(offset)
            return [np.fromfile(file, "<f4", samples.size // arrays) for _ in range(arrays)]

    # Arrays under 4 MB get no huge pages, which costs more than the reading itself.
    (ours, back), (bare, (values,)), (apart, _) = timed(
        lambda: read(path), lambda: from_file(1), lambda: from_file(len(samples))
    )
    assert np.array_equal(values, samples.ravel())
    assert all(np.array_equal(got, x) for got, x in zip(back, samples, strict=True))
    peer = f"numpy.fromfile {duration(bare)}; an array a channel {duration(apart)}"
    ratio = f"{ours / bare:.2f}x its time; {ours / apart:.2f}x"
    report(f"Read 207 MB of SeisIO, {name}", duration(ours), peer, ratio, target)


def _compressed(S, samples, path):
    path.unlink()
    sx.write(S, path, compress=True)
    ((ours, back),) = timed(lambda: sx.read(path), repeats=3)
    assert all(np.array_equal(got, x) for got, x in zip(back, samples, strict=True))
    size = f"{path.stat().st_size / 1e6:.0f} MB on disk"
    report(f"Read compressed SeisIO, {len(S)} channels", duration(ours), "", size, "none")


def _memory(path):
    setup = (
        "import dask.array, seisxr as sx\n"
        "da = sx.channel(dask.array.arange(250_000_000, dtype='f4', chunks=5_000_000), fs=100)"
    )
    before, peak = peak_memory(f"sx.write(da, {path!r}, overwrite=True)", setup)
    used = f"{(peak - before) / 1e6:.0f} MB"
    report("Peak memory, lazy channel to SeisIO", used, "samples 1000 MB", "", "bounded")
