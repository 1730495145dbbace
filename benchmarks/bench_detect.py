"""The matched filter beside EQcorrscan, and beams beside ObsPy. The data is synthetic.

Set SEISXR_EQCORRSCAN_PYTHON to the interpreter of an environment that has EQcorrscan.
SEISXR_DETECT_HOURS shortens the day.
"""

import os
import subprocess

import numpy as np
import obspy
from obspy.signal.array_analysis import array_processing

import seisxr as sx
from benchmarks.measure import duration, report, report_speed, timed

_RATE = 50
_CHANNELS = 9
_TEMPLATES = 30
_SIZE = 300

# Its correlations and its search for peaks alone: no processing, lags or amplitudes.
_EQCORRSCAN = """
import sys, time
import numpy as np, obspy
from eqcorrscan.utils.correlate import get_stream_xcorr
from eqcorrscan.utils.findpeaks import multi_find_peaks

given = np.load(sys.argv[1])
def stream(rows, shifts):
    stats = [{"station": f"S{n}", "sampling_rate": 50, "starttime": obspy.UTCDateTime(shift / 50)}
             for n, shift in enumerate(shifts)]
    return obspy.Stream([obspy.Trace(row, own) for row, own in zip(rows, stats)])
data = stream(given["rows"], [0] * len(given["rows"]))
templates = [stream(*pair) for pair in zip(given["traces"], given["shifts"])]
begin = time.perf_counter()
sums, counts, _ = get_stream_xcorr("fftw", "concurrent")(templates, data, cores=2)
limits = [8 * np.median(np.abs(row)) for row in sums]
peaks = multi_find_peaks(sums, limits, 300, parallel=True, cores=2)
seconds = time.perf_counter() - begin
found = [(n, at, value / counts[n]) for n, own in enumerate(peaks) for value, at in own]
np.savez(sys.argv[2], seconds=seconds, found=found)
"""


def run(folder):
    _match(folder)
    _beamform()


def _channels(rows, shifts, locs=None):
    channels = []
    for number, (row, shift) in enumerate(zip(rows, shifts, strict=True)):
        start = np.datetime64(int(shift) * 1000 // _RATE, "ms")
        loc = locs and locs[number]
        channels.append(sx.channel(row, id=f"XX.S{number}..HHZ", fs=_RATE, start=start, loc=loc))
    return sx.SeisData(channels)


def _match(folder):
    hours = float(os.environ.get("SEISXR_DETECT_HOURS", 24))
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((_CHANNELS, round(hours * 3600 * _RATE)), np.float32)
    traces = rng.standard_normal((_TEMPLATES, _CHANNELS, _SIZE), np.float32)
    shifts = rng.integers(0, 200, (_TEMPLATES, _CHANNELS))
    shifts[:, 0] = 0
    places = np.linspace(1000, rows.shape[1] - 2000, 5 * _TEMPLATES).astype(int)
    planted = [(number % _TEMPLATES, int(place)) for number, place in enumerate(places)]
    for number, place in planted:
        for row, trace, shift in zip(rows, traces[number], shifts[number], strict=True):
            row[place + shift :][:_SIZE] += 0.5 * trace
    data = _channels(rows, [0] * _CHANNELS)
    templates = [_channels(*pair) for pair in zip(traces, shifts, strict=True)]

    ((seconds, table),) = timed(lambda: data.seis.match(templates), repeats=2)
    positions = table.time.to_numpy().view("i8") * _RATE // 10**9
    ours = dict(zip(zip(table.template, positions, strict=True), table.correlation, strict=True))
    assert set(planted) <= set(ours), "an event was missed"
    job = f"Match {_TEMPLATES} templates on {_CHANNELS} channels, {hours:g} h at {_RATE} Hz"
    python = os.environ.get("SEISXR_EQCORRSCAN_PYTHON")
    if not python:
        report(job, duration(seconds), "EQcorrscan is absent", "", "5x")
        return
    np.savez(folder / "given.npz", rows=rows, traces=traces, shifts=shifts)
    command = [python, "-c", _EQCORRSCAN, folder / "given.npz", folder / "found.npz"]
    subprocess.run(command, check=True)
    result = np.load(folder / "found.npz")
    theirs = {(int(number), int(place)): value for number, place, value in result["found"]}
    assert max(abs(ours[key] - theirs[key]) for key in planted) < 1e-4
    report_speed(job, seconds, "EQcorrscan, two threads", float(result["seconds"]), "5x")


def _beamform():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-0.6, 0.6, (2, 12))  # km
    size = 300 * _RATE
    delays = (0.2 * x - 0.15 * y)[:, None]
    shifts = np.exp(-2j * np.pi * np.fft.rfftfreq(size, 1 / _RATE) * delays)
    rows = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * shifts) + rng.normal(size=(12, size))
    locs = [sx.XYLoc(x=1000 * east, y=1000 * north) for east, north in zip(x, y, strict=True)]
    data = _channels(rows, [0] * 12, locs)
    stream = obspy.Stream([obspy.Trace(row, {"sampling_rate": _RATE}) for row in rows])
    for trace, east, north in zip(stream, x, y, strict=True):
        trace.stats.coordinates = {"x": east, "y": north, "elevation": 0}
    band = (5 * _RATE / 256, 30 * _RATE / 256)
    grid = (-0.5, 0.5, -0.5, 0.5, 0.01)
    span = (stream[0].stats.starttime, stream[0].stats.endtime)

    (seconds, beams), (peer, theirs) = timed(
        lambda: data.seis.beamform(*band, length=5.12, max_slowness=0.5, slowness_step=0.01),
        lambda: array_processing(stream, 5.12, 0.5, *grid, -1, -1, *band, *span, 0, coordsys="xy"),
        repeats=1,
    )
    assert np.abs(beams.power - theirs[:, 1]).max() < 0.01
    assert np.abs(beams.slowness - theirs[:, 4]).max() < 0.01
    assert np.abs(beams.back_azimuth - theirs[:, 3] % 360).max() < 3
    job = "Beamform 12 stations for 5 minutes, 101 x 101 slownesses"
    report_speed(job, seconds, "ObsPy", peer, "10x")
