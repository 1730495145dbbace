"""Plots of more data than memory holds, and a day of waveforms beside ObsPy."""

import io
import time

import matplotlib
import numpy as np
import obspy
from matplotlib import pyplot

import seisxr as sx
from benchmarks.measure import duration, peak_memory, report, report_speed, timed
from benchmarks.synthetic import DAY, broadband

_DAYS, _SPIKE = 30, 5_000_000
_SETUP = "import matplotlib; matplotlib.use('agg'); import numpy as np, seisxr as sx"
# 8 GB of float32 noise in chunks of 40 MB, each made when it is needed. One sample stands out.
_ARRAY = """
import dask.array
noise = np.random.default_rng(0).standard_normal((9766, 1024), "f4")
def chunk(block_id=None):
    samples = noise.copy()
    samples[1234, 567] += 1000 * (block_id[0] == 150)
    return samples
lazy = dask.array.map_blocks(chunk, chunks=((9766,) * 200, (1024,)), meta=noise[:0])
figure = sx.nodal(lazy, fs=1000, distance=2.0 * np.arange(1024)).seis.plot()
assert figure.axes[0].images[0].get_array().max() > 990
"""


def run(folder):
    matplotlib.use("agg")
    counts = broadband(DAY)
    counts[DAY // 3] = _SPIKE
    _day(counts)
    for code in "ZNE":
        for day in range(_DAYS):
            start = np.datetime64("2024-03-01") + day
            da = sx.channel(counts, id=f"XX.A..HH{code}", fs=100, start=start)
            sx.write(da, folder / "in" / f"{code}.{day:02d}.mseed")
    month = f"S = sx.open({str(folder / 'in')!r})\n"
    spikes = f"assert (figure.axes[2].lines[0].get_ydata() == {_SPIKE}).sum() == {_DAYS}"
    jobs = {
        f"waveforms of {_DAYS} days x 3 channels": f"{month}figure = S.seis.plot()\n{spikes}",
        f"the spectrogram of {_DAYS} days": f"{month}figure = S[0].seis.plot_spectrogram()",
        "a waterfall of 8 GB, made on the fly": _ARRAY,
    }
    for name, job in jobs.items():
        begin = time.perf_counter()
        _, peak = peak_memory(f"{job}\nfigure.savefig({str(folder / 'plot.png')!r})", _SETUP)
        seconds = duration(time.perf_counter() - begin)
        report(f"Plot {name}, whole process", seconds, "", f"{peak / 1e6:.0f} MB", "under 1 GB")


def _day(counts):
    S = sx.SeisData(sx.channel(counts, id=f"XX.A..HH{code}", fs=100) for code in "ZNE")
    stream = obspy.Stream([obspy.Trace(counts, {"channel": c, "delta": 0.01}) for c in "ZNE"])

    def saved(figure):
        figure.savefig(io.BytesIO(), format="png")
        pyplot.close(figure)
        return np.max(figure.axes[0].lines[0].get_ydata())

    (ours, top), (theirs, their_top) = timed(
        lambda: saved(S.seis.plot()),
        lambda: saved(stream.plot(show=False, handle=True, size=(1320, 708), dpi=120)),
        repeats=3,
    )
    assert top == their_top == _SPIKE
    report_speed("Plot a day x 3 channels from memory to PNG", ours, "ObsPy", theirs, "")
