"""The matched filter from miniSEED files: memory against days and templates."""

import time

import numpy as np

import seisxr as sx
from benchmarks.measure import duration, peak_memory, report

_DAY = 86_400 * 50
_JOB = """
data = sx.open({source!r}, end={end!r}).seis.filter(2, 15)
starts = np.datetime64("2024-03-01T00:10") + np.arange({count}) * np.timedelta64(20, "s")
first = data.seis.window("2024-03-01", 3 * 3600).compute()
found = data.seis.match([first.seis.window(start, 6) for start in starts])
assert (found.correlation > 0.9999).sum() == {count} * {days}  # each day is the same
"""


def run(folder, jobs=((1, 10), (8, 10), (1, 200))):
    rng = np.random.default_rng(0)
    for station in range(6):
        counts = (100 * rng.standard_normal(_DAY, np.float32)).astype(np.int32)
        for day in range(max(days for days, _ in jobs)):
            start = np.datetime64("2024-03-01") + day
            da = sx.channel(counts, id=f"XX.S{station}..HHZ", fs=50, start=start)
            sx.write(da, folder / f"{station}.{day}.mseed")
    for days, count in jobs:
        end = str(np.datetime64("2024-03-01T00:00") + np.timedelta64(days, "D"))
        job = _JOB.format(source=str(folder), end=end, count=count, days=days)
        begin = time.perf_counter()
        _, peak = peak_memory(job, "import numpy as np, seisxr as sx")
        seconds = time.perf_counter() - begin
        name = f"Match {count} templates on 6 channels, {days} d of miniSEED, whole process"
        report(name, duration(seconds), "", f"{peak / 1e6:.0f} MB", "flat")
