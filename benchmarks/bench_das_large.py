"""The DAS chain on more data than memory holds: memory, throughput, and the size of the graph."""

import shutil
import time

import dask.array
import numpy as np

import seisxr as sx
from benchmarks.measure import check_close, duration, peak_memory, report, timed
from benchmarks.synthetic import fibre

_FILE = (19_500, 1024)  # 80 MB
_CHAIN = ".seis.detrend().seis.filtfilt(1, 30).seis.resample(100)"


def run(folder):
    _graph()
    samples, peaks = fibre(*_FILE), []
    whole = sx.nodal(np.tile(samples, (3, 1)), fs=1000)
    ((seconds, _),) = timed(lambda: whole.seis.detrend().seis.filtfilt(1, 30).seis.resample(100))
    in_memory = whole.nbytes / seconds
    for count in (10, 100):
        for number in range(count // 10 * (count > 10), count):
            part = sx.nodal(samples, fs=1000, start=number * len(samples) / 1000)
            sx.write(part, folder / "in" / f"{number:03d}.nc")
        target = folder / "out.zarr"
        job = f"sx.write(sx.open_nodal({str(folder / 'in')!r}){_CHAIN}, {str(target)!r})"
        begin = time.perf_counter()
        peaks.append(peak_memory(job, "import seisxr as sx")[1])
        seconds, size = time.perf_counter() - begin, count * samples.nbytes
        _check(sx.open_nodal(target), samples, count)
        shutil.rmtree(target)
        result = f"{peaks[-1] / 1e6:.0f} MB" + f", {peaks[-1] / peaks[0]:.2f}x" * (count > 10)
        speed = f"{duration(seconds)}, {size / seconds / 1e6:.0f} MB/s"
        result += f"; {size / seconds / in_memory:.2f} of that speed"
        limit = "under 1.2 GB and 1.3x; 0.67" if count > 10 else ""
        peer = f"in memory {in_memory / 1e6:.0f} MB/s"
        report(f"That chain from {size / 1e9:.1f} GB of files to Zarr", speed, peer, result, limit)


def _check(written, samples, count):
    """Every file holds the same samples, so one in the middle must equal the same in memory."""
    three = sx.nodal(np.tile(samples[:, :16], (3, 1)), fs=1000)
    expected = three.seis.filtfilt(1, 30).seis.resample(100)
    size = len(samples) // 10
    assert written.sizes["time"] == count * size
    check_close(written[7 * size : 8 * size, :16].values, expected.values[size : 2 * size], 1e-4)


def _graph():
    for terabytes in (1, 10):
        rows = terabytes * 10**12 // (4 * 1024)
        array = sx.nodal(dask.array.empty((rows, 1024), dtype="f4", chunks=(65_536, -1)), fs=1000)
        begin = time.perf_counter()
        result = array.seis.detrend().seis.filtfilt(1, 30).seis.resample(100)
        tasks = len(result.data.dask)  # which makes them
        seconds = time.perf_counter() - begin
        chunks = array.data.npartitions
        size = f"{tasks / chunks:.1f} tasks a chunk"
        job = f"Build its graph over {terabytes} TB, {chunks:,} chunks"
        report(job, duration(seconds), "", size, "under 10 s" * (terabytes == 10))
