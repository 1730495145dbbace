"""The PPSD of a channel-year from miniSEED, in flat memory. SEISXR_DAYS shortens it."""

import os
import struct
import time

import numpy as np

import seisxr as sx
from benchmarks.measure import duration, peak_memory, report
from benchmarks.synthetic import DAY, broadband

_DAYS = int(os.environ.get("SEISXR_DAYS", 365))
_FS = int(os.environ.get("SEISXR_FS", 40))  # at 100 Hz the files take 4 GB


def run(folder):
    counts = broadband(DAY)[: 86_400 * _FS]
    day = sx.channel(counts, id="XX.A..BHZ", fs=_FS, start="2023-01-01")
    (first,) = sx.write(day, folder / "in" / "001.mseed")
    records = np.fromfile(first, np.uint8).reshape(-1, 4096)
    for number in range(2, _DAYS + 1):
        records[:, 22:24] = list(struct.pack(">H", number))  # the day of the year
        records.tofile(folder / "in" / f"{number:03d}.mseed")
    source, target = str(folder / "in"), str(folder / "levels.npy")
    job = f"np.save({target!r}, sx.open({source!r})[0].seis.ppsd().values)"
    begin = time.perf_counter()
    _, peak = peak_memory(job, "import numpy as np, seisxr as sx")
    seconds = time.perf_counter() - begin

    # Each day holds the same samples, so the last must equal one day done in memory.
    levels = np.load(target)
    assert len(levels) == 48 * _DAYS - 1
    np.testing.assert_allclose(levels[-47:], day.seis.ppsd(), atol=1e-3)
    job = f"PPSD of {_DAYS} days at {_FS} Hz from miniSEED, whole process"
    report(job, duration(seconds), "", f"{peak / 1e6:.0f} MB", "under 1 GB")
