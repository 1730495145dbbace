"""Opening 1,000 consecutive DAS files as one lazy array, beside Xdas."""

import numpy as np
import xdas

import seisxr as sx
from benchmarks.measure import report_speed, timed
from tests.formats import das_files

FILES, STEPS, CHANNELS = 1000, 100, 256


def run(folder):
    for format, title in (("prodml", "PRODML"), ("silixa", "TDMS")):
        (folder / format).mkdir()
        for number in range(FILES):
            samples = das_files.counts(STEPS, CHANNELS, seed=number)
            path = folder / format / f"{number:04}"
            das_files.BUILDERS[format](path, samples, number * STEPS / das_files.RATE)
        _open(str(folder / format / "*"), format, title)


def _open(pattern, engine, title):
    (ours, das), (theirs, other) = timed(
        lambda: sx.open_nodal(pattern),
        lambda: xdas.open_mfdataarray(pattern, engine=engine, tolerance=np.timedelta64(2, "us")),
        repeats=3,
    )
    assert das.shape == other.shape == (FILES * STEPS, CHANNELS)
    assert len(das.seis.segments) == 1
    assert abs(das.time[-1].values - other["time"].values[-1]) <= np.timedelta64(2, "us")
    assert np.array_equal(das[-250:].values, other[-250:].values)
    report_speed(f"Open 1,000 {title} files", ours, "Xdas", theirs, "1x")
