"""Everyday operations on one channel-day at 100 Hz, beside ObsPy."""

import obspy

import seisxr as sx
from benchmarks.measure import check_close, report_speed, timed
from benchmarks.synthetic import DAY, broadband

LATE = 0.003  # s after a whole second
ENDS = 5000  # samples at each end, where the two start their filters differently


def run(folder, size=DAY):
    counts = broadband(size)
    da = sx.channel(counts, fs=100, start=LATE)
    trace = obspy.Trace(counts, {"sampling_rate": 100, "starttime": obspy.UTCDateTime(LATE)})
    grid = {"starttime": obspy.UTCDateTime(0.01), "method": "lanczos", "a": 16}
    jobs = {
        "Causal band-pass of a day": (
            lambda: da.seis.filter(1, 8),
            lambda: trace.copy().filter("bandpass", freqmin=1, freqmax=8),
            1e-5,
        ),
        "Differentiate a day": (da.seis.differentiate, lambda: trace.copy().differentiate(), 1e-5),
        "Integrate a day": (da.seis.integrate, lambda: trace.copy().integrate(), 1e-5),
        "Normalise a day": (da.seis.normalize, lambda: trace.copy().normalize(), 1e-5),
        # The two windows of the sinc treat what lies near the Nyquist frequency differently.
        "Align a day": (da.seis.align, lambda: trace.copy().interpolate(100, **grid), 0.05),
    }
    for name, (own, peer, tolerance) in jobs.items():
        (ours, result), (theirs, expected) = timed(own, peer, repeats=3)
        check_close(result.values[ENDS:-ENDS], expected.data[ENDS:-ENDS], tolerance)
        report_speed(name, ours, "ObsPy", theirs, "")
