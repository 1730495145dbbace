"""A month of three channels, from miniSEED to Zarr, in flat memory."""

import time

import numpy as np

import seisxr as sx
from benchmarks.measure import check_close, duration, peak_memory, report
from benchmarks.synthetic import DAY, broadband

_DAYS = 30
_CHAIN = ".seis.detrend().seis.taper().seis.filtfilt(1, 8).seis.resample(20)"


def run(folder):
    counts = broadband(DAY)
    for code in "ZNE":
        for day in range(_DAYS):
            start = np.datetime64("2024-03-01") + day
            da = sx.channel(counts, id=f"XX.A..HH{code}", fs=100, start=start)
            sx.write(da, folder / "in" / f"{code}.{day:02d}.mseed", record_length=512)
    source, target = str(folder / "in"), str(folder / "out.zarr")
    begin = time.perf_counter()
    _, peak = peak_memory(
        f"sx.write(sx.open({source!r}){_CHAIN}, {target!r})", "import seisxr as sx"
    )
    seconds = time.perf_counter() - begin

    # Each day holds the same samples, so each must equal one day processed in memory.
    one_day = sx.channel(counts, fs=100).seis.detrend().seis.filtfilt(1, 8).seis.resample(20)
    for da in sx.open(target):
        assert da.size == _DAYS * one_day.size
        check_close(da[-one_day.size + 1000 : -1000].values, one_day.values[1000:-1000], 1e-5)
    job = f"{_DAYS} days x 3 channels through that chain to Zarr, whole process"
    report(job, duration(seconds), "", f"{peak / 1e6:.0f} MB", "under 1 GB")
