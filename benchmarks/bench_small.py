"""Many small files, where the work for each file is all that counts."""

import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import duration, report, report_speed, timed
from benchmarks.synthetic import broadband

_FILES, _SAMPLES = 1000, 6000


def run(folder):
    counts = broadband(_FILES * _SAMPLES).reshape(_FILES, _SAMPLES)
    for format in ("MSEED", "SAC"):
        (folder / format).mkdir()
        for number, samples in enumerate(counts):  # each file is a channel of its own
            trace = obspy.Trace(samples, {"station": f"S{number:04d}", "sampling_rate": 100})
            trace.write(str(folder / format / f"{number:04d}"), format)
        _read(str(folder / format / "*"), format)
    ((copy, _),) = timed(counts.copy, repeats=21)
    report("One copy of those samples", "", duration(copy), "", "")


def _read(pattern, format):
    (ours, S), (theirs, stream) = timed(
        lambda: sx.read(pattern), lambda: obspy.read(pattern, format), repeats=5
    )
    assert all(np.array_equal(da, trace.data) for da, trace in zip(S, stream, strict=True))
    name = {"MSEED": "miniSEED"}.get(format, format)
    report_speed(f"Read 1,000 {name} files of a minute", ours, "ObsPy", theirs, "2x")
