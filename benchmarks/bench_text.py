"""A million samples in each text format that ObsPy reads."""

import numpy as np
import obspy

import seisxr as sx
from benchmarks.measure import report_speed, timed
from benchmarks.synthetic import broadband

SIZE = 1_000_000


def run(folder):
    counts = broadband(SIZE)
    for kind, samples in (("integers", counts), ("floats", counts / 3e9)):
        path = folder / f"slist-{kind}.txt"
        obspy.Trace(samples, {"station": "A", "sampling_rate": 100}).write(str(path), "SLIST")
        _compare(f"SLIST {kind}", path, "SLIST")
        _compare(f"TSPAIR {kind}", _as_pairs(path), "TSPAIR")
    sx.write(sx.channel(np.float32(counts / 3), fs=100), folder / "text.sac", alphanumeric=True)
    _compare("alphanumeric SAC", folder / "text.sac", "SACXY")


def _as_pairs(path):
    """Rewrite SLIST as ObsPy would write TSPAIR, but in a fraction of its time."""
    header, body = path.read_text().split("\n", 1)
    stamps = np.datetime_as_string((np.arange(SIZE) * 10_000).view("M8[us]")).tolist()
    rows = map("  ".join, zip(stamps, body.split(), strict=True))
    pairs = path.with_suffix(".pairs")
    pairs.write_text("\n".join([header.replace("SLIST", "TSPAIR"), *rows, ""]))
    return pairs


def _compare(name, path, format):
    (ours, S), (theirs, stream) = timed(
        lambda: sx.read(path), lambda: obspy.read(str(path), format), repeats=3
    )
    assert np.array_equal(S[0].values, stream[0].data)
    assert S[0].time[-1].values.astype(int) == stream[0].stats.endtime.ns
    report_speed(f"Read a million samples of {name}", ours, "ObsPy", theirs, "3x")
