"""A day of ambient noise at 100 stations, beside a plain NumPy script and NoisePy.

NoisePy needs Python 3.10: NOISEPY_PYTHON names its interpreter. NOISE_STATIONS sets the size.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from scipy import fft

import seisxr as sx
from benchmarks.measure import check_close, report, report_speed, timed

_STATIONS = int(os.environ.get("NOISE_STATIONS", "100"))
_FS = 20
_SIZE = 1800 * _FS
_LAGS = 100 * _FS
_PEER_STATIONS = 12  # NoisePy would take minutes for all


def run(folder):
    # One wave passes each station two samples later than the one before, under local noise.
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((_STATIONS, 86_400 * _FS), np.float32)
    wave = rng.standard_normal(samples.shape[1], np.float32)
    for number, row in enumerate(samples):
        row += np.roll(wave, 2 * number)
    S = sx.SeisData(sx.channel(x, id=f"XX.S{n}..BHZ", fs=_FS) for n, x in enumerate(samples))

    def ours():
        return S.seis.correlate(max_lag=_LAGS / _FS, length=_SIZE / _FS, taper=0).values

    (seconds, found), (plain, expected) = timed(ours, lambda: _script(samples), repeats=1)
    check_close(found, expected, 1e-5)
    job = f"correlate: {_STATIONS} stations, a day at 20 Hz, 30 min windows"
    report_speed(job, seconds, "NumPy script", plain, "1x")

    python = os.environ.get("NOISEPY_PYTHON", "")
    if not Path(python).is_file():
        report(job, "", "NoisePy", "skipped: set NOISEPY_PYTHON", "20x")
        return
    count = min(_PEER_STATIONS, _STATIONS)
    np.save(folder / "samples.npy", samples[:count])
    script = Path(__file__).with_name("noisepy_peer.py")
    output = subprocess.run([python, "-I", script, folder], check=True, stdout=subprocess.PIPE)
    a_station, a_pair = json.loads(output.stdout.splitlines()[-1])
    theirs = np.load(folder / "found.npy")
    own = found[np.triu_indices(_STATIONS, 1)[1] < count]
    # NoisePy's lags are one sample late, and it takes away the value at zero lag.
    own[:, _LAGS] = 0
    check_close(own[:, :-1] / own.max(), theirs[:, 1:] / theirs.max(), 0.02)
    total = a_station * _STATIONS + a_pair * len(found)
    report_speed(job, seconds, f"NoisePy, one thread, scaled from {count} stations:", total, "20x")


def _script(samples):
    """What an expert would write: all spectra, one matrix product a frequency, and back."""
    padded = fft.next_fast_len(_SIZE + _LAGS, real=True)
    windows = samples.reshape(len(samples), -1, _SIZE)
    windows = windows - windows.mean(axis=2, keepdims=True)
    windows /= np.sqrt(np.einsum("cws,cws->cw", windows, windows))[..., None]
    spectra = np.ascontiguousarray(fft.rfft(windows, padded, workers=-1).transpose(2, 0, 1))
    products = spectra.conj() @ spectra.transpose(0, 2, 1)
    first, second = np.triu_indices(len(samples), 1)
    lagged = fft.irfft(products[:, first, second].T, padded, workers=-1)
    return np.hstack([lagged[:, -_LAGS:], lagged[:, : _LAGS + 1]]) / windows.shape[1]
