"""From miniSEED to a Zarr store of correlations, for up to half a million pairs.

The largest result is 4.8 GB, and needs that much disk. NOISE_STATIONS sets the largest size.
"""

import os
import shutil
import time

import numpy as np
from scipy import signal

import seisxr as sx
from benchmarks.measure import check_close, duration, peak_memory, report

_STATIONS = int(os.environ.get("NOISE_STATIONS", "1000"))
_FS = 5
_WINDOWS = 24
_SIZE = 600 * _FS
_LAGS = 240 * _FS


def run(folder):
    rng = np.random.default_rng(0)
    counts = rng.integers(-500, 500, (_STATIONS, _WINDOWS * _SIZE), np.int32)
    written = 0
    for stations in (_STATIONS // 4, _STATIONS // 2, _STATIONS):
        for number in range(written, stations):
            da = sx.channel(counts[number], id=f"XX.{number:04d}..BHZ", fs=_FS, start="2024")
            sx.write(da, folder / "in" / f"{number:04d}.mseed")
        written = stations
        source = str(folder / "in")
        target = str(folder / "out.zarr")
        call = f"correlate(max_lag={_LAGS / _FS}, length={_SIZE / _FS}, taper=0)"
        begin = time.perf_counter()
        _, peak = peak_memory(
            f"sx.write(sx.open({source!r}).seis.{call}, {target!r})", "import seisxr as sx"
        )
        seconds = time.perf_counter() - begin

        found = sx.open_result(target)
        first, second = np.triu_indices(stations, 1)
        assert (found.windows == _WINDOWS).all()
        for pair in (0, len(first) // 3, len(first) - 1):
            check_close(
                found[pair].values, _direct(counts[first[pair]], counts[second[pair]]), 1e-4
            )
        job = (
            f"{stations:,} stations, 4 h at 5 Hz: {len(first):,} pairs, {found.nbytes / 1e9:.1f} GB"
        )
        shown = f"{peak / 1e6:.0f} MB"
        report(f"{job} to Zarr, whole process", duration(seconds), "", shown, "under 4 GB")
        shutil.rmtree(target)


def _direct(source, receiver):
    total = 0
    for a, b in zip(source.reshape(-1, _SIZE), receiver.reshape(-1, _SIZE), strict=True):
        a = a - a.mean()
        b = b - b.mean()
        total += signal.correlate(b, a) / np.sqrt((a @ a) * (b @ b))
    return total[_SIZE - 1 - _LAGS : _SIZE + _LAGS] / _WINDOWS
