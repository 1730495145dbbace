"""One channel-day at 100 Hz, beside ObsPy and numpy."""

import numpy as np
import obspy
from scipy import signal

import seisxr as sx
from benchmarks.measure import check_close, duration, peak_memory, report, report_speed, timed
from benchmarks.synthetic import DAY, broadband, chain, obspy_chain


def run(folder):
    counts = broadband(DAY)
    trace = obspy.Trace(counts, {"network": "XX", "station": "A", "sampling_rate": 100})
    trace.write(mseed := str(folder / "day.mseed"), "MSEED", reclen=512, encoding="STEIM2")
    trace.write(sac := str(folder / "day.sac"), "SAC")
    _read(mseed, counts)
    _chain(mseed, counts)
    _sac(sac)
    _write(folder, trace)


def _write(folder, trace):
    da = sx.channel(trace.data, id="XX.A..HHZ", fs=100)
    (ours, paths), (in_sds, days), (theirs, _) = timed(
        lambda: sx.write(da, folder / "ours.mseed", overwrite=True),
        lambda: sx.write(da, folder / "sds", layout="sds", overwrite=True),
        lambda: trace.write(str(folder / "theirs.mseed"), "MSEED", reclen=4096, encoding="STEIM2"),
    )
    for (path,) in (paths, days):
        (written,) = obspy.read(path)
        assert written.stats.mseed.encoding == "STEIM2"
        assert np.array_equal(written.data, trace.data)
    report_speed("Write a day of Steim-2", ours, "ObsPy", theirs, "2x")
    report_speed("The same into an SDS tree", in_sds, "ObsPy", theirs, "")


def _read(path, counts):
    (ours, S), (theirs, stream) = timed(
        lambda: sx.read(path), lambda: obspy.read(path, "MSEED"), repeats=21
    )
    assert np.array_equal(S[0].values, stream[0].data)
    report_speed("Read a day of Steim-2, 512-byte records", ours, "ObsPy", theirs, "4x")
    ((copy, _),) = timed(counts.copy, repeats=21)
    report("One copy of those samples", "", duration(copy), f"the read takes {ours / copy:.1f}", "")
    warm = f"import seisxr as sx; sx.read({path!r}, start='1970', end=1)"
    before, peak = peak_memory(f"S = sx.read({path!r})", warm)
    used, samples = f"{(peak - before) / 1e6:.1f} MB", f"samples {counts.nbytes / 1e6:.1f} MB"
    ratio = f"{(peak - before) / counts.nbytes:.2f}x"
    report("Peak memory of that read", used, samples, ratio, "under 1.5x")


def _chain(path, counts):
    (ours, S), (lazy, again), (theirs, stream) = timed(
        lambda: chain(sx.read(path)),
        lambda: chain(sx.open(path)).compute(),
        lambda: obspy_chain(obspy.read(path, "MSEED")),
    )
    check_close(again[0].values, S[0].values, 1e-5)
    # ObsPy's samples still hold what lies above 10 Hz, so they agree only roughly.
    check_close(S[0].values, stream[0].data, 0.1)
    sos = signal.butter(4, (1, 8), "bandpass", fs=100, output="sos")
    exact = signal.resample_poly(signal.sosfiltfilt(sos, signal.detrend(counts * 1.0)), 1, 5)
    check_close(S[0].values[1000:-1000], exact[1000:-1000], 5e-3)
    report_speed("Read, detrend, taper, 1-8 Hz, to 20 Hz", ours, "ObsPy", theirs, "")
    report_speed("The same lazily, computed", lazy, "ObsPy", theirs, "12x")


def _sac(path):
    (ours, S), (theirs, values) = timed(
        lambda: sx.read(path), lambda: np.fromfile(path, "<f4", offset=632), repeats=21
    )
    assert np.array_equal(S[0].values, values)
    peer, ratio = f"numpy.fromfile {duration(theirs)}", f"{ours / theirs:.2f} of its time"
    report("Read a day of SAC", duration(ours), peer, ratio, "under 1.3")
