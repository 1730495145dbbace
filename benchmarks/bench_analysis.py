"""Welch spectra and stacked correlations in memory, beside SciPy, ObsPy and DASCore."""

import itertools

import dascore
import numpy as np
from matplotlib import mlab
from obspy.signal.cross_correlation import correlate
from scipy import fft, signal

import seisxr as sx
from benchmarks.measure import check_close, report_speed, timed
from benchmarks.synthetic import DAY, broadband, fibre

_START = np.datetime64("2024-03-01", "ns")
_BY_HAND = "our method in bare SciPy FFTs"  # a floor: it knows no gaps, NaN or memory limit


def run(folder):
    _psd_of_a_day()
    _psd_of_an_array()
    _correlate_stations()
    _correlate_an_array()


def _compare(job, ours, peers):
    """Report the fastest peer first."""
    (own, result), *others = timed(ours, *peers.values(), repeats=3)
    for (seconds, theirs), name in sorted(zip(others, peers, strict=True), key=lambda r: r[0][0]):
        check_close(result, theirs, 1e-4)
        report_speed(job, own, name, seconds, "" if name == _BY_HAND else "2x the fastest")


def _patch(samples, fs):
    time = _START + np.arange(len(samples)) * np.timedelta64(10**9 // fs, "ns")
    coords = {"time": time, "distance": np.arange(samples.shape[1]) * 2.0}
    return dascore.Patch(data=samples, coords=coords, dims=("time", "distance"))


def _scipy_psds(samples, fs, size, window):
    options = {"fs": fs, "window": window, "nperseg": size, "noverlap": size // 2, "axis": 0}
    return {
        "SciPy welch": lambda: signal.welch(samples, **options)[1].T,
        "SciPy spectrogram": lambda: signal.spectrogram(samples, **options)[2].mean(axis=-1).T,
    }


def _psd_of_a_day():
    samples, size = broadband(DAY), 16_384
    da, window = sx.channel(samples, fs=100), signal.get_window("hann", size)

    def with_obspy():  # the call that its PPSD makes
        return mlab.psd(samples, size, 100, mlab.detrend_mean, window, size // 2)[0]

    peers = _scipy_psds(samples, 100, size, window) | {"ObsPy": with_obspy}
    _compare("psd: a day at 100 Hz", lambda: da.seis.psd(size / 100).values, peers)


def _psd_of_an_array():
    samples = fibre(60_000, 512)
    da = sx.nodal(samples, fs=1000)
    peers = _scipy_psds(samples, 1000, 2000, "hann")
    _compare("psd: 512 x 60,000 float32", lambda: da.seis.psd(2).values, peers)


def _stacked_spectra(rows, pairs, size, lags):
    """Transform each window once, on all cores, and stack spectra."""
    windows = rows.reshape(len(rows), -1, size).astype(np.float32)
    windows -= windows.mean(axis=2, keepdims=True)
    windows /= np.sqrt(np.einsum("cws,cws->cw", windows, windows))[..., None]
    padded = fft.next_fast_len(size + lags, real=True)
    spectra = fft.rfft(windows, padded, workers=-1)
    stacks = [(spectra[a].conj() * spectra[b]).mean(axis=0) for a, b in pairs]
    return fft.irfft(stacks, padded, workers=-1)[:, np.arange(-lags, lags + 1)]


def _correlate_stations():
    size, lags = 36_000, 4000
    rows = np.array([broadband(DAY // 5, seed) for seed in range(6)])
    S = sx.SeisData(sx.channel(row, id=f"XX.S{n}..BHZ", fs=20) for n, row in enumerate(rows))
    pairs = list(itertools.combinations(range(len(rows)), 2))

    def ours():
        return S.seis.correlate(max_lag=lags / 20, length=size / 20, taper=0).values

    def with_obspy():
        windows = rows.reshape(len(rows), -1, size).astype(np.float32)
        each = (zip(windows[b], windows[a], strict=True) for a, b in pairs)
        return np.array([np.mean([correlate(*two, lags) for two in own], axis=0) for own in each])

    peers = {
        "ObsPy": with_obspy,
        _BY_HAND: lambda: _stacked_spectra(rows, pairs, size, lags),
    }
    _compare("correlate: 15 pairs, a day at 20 Hz, 30 min windows", ours, peers)


def _correlate_an_array():
    size, lags = 5000, 500
    samples = fibre(60_000, 512)
    da, patch = sx.nodal(samples, fs=250), _patch(samples, 250)
    pairs, middle = [(0, n) for n in range(512)], slice(size - 1 - lags, size + lags)

    def ours():
        return da.seis.correlate(0, max_lag=lags / 250, length=size / 250, taper=0).values

    def each_window(correlate_window):
        total = 0
        for first in range(0, len(samples), size):
            part = samples[first : first + size] - samples[first : first + size].mean(axis=0)
            total += correlate_window(part / np.sqrt(np.einsum("tc,tc->c", part, part)))
        return total.T * size / len(samples)

    def with_scipy(part):
        return signal.fftconvolve(part, part[::-1, :1], axes=0)[middle]

    first_window = patch.select(time=(0, size), samples=True)

    def with_dascore(part):
        found = first_window.new(data=part).correlate(distance=0, samples=True)
        zero = int(np.abs(found.get_array("lag_time")).argmin())
        return found.data[zero - lags : zero + lags + 1, :, 0]

    peers = {
        "SciPy fftconvolve": lambda: each_window(with_scipy),
        "DASCore": lambda: each_window(with_dascore),
        _BY_HAND: lambda: _stacked_spectra(samples.T, pairs, size, lags),
    }
    _compare("correlate: 512 x 60,000 against one channel, 20 s windows", ours, peers)
