"""Synthetic recordings for the benchmarks."""

import numpy as np
from scipy import signal

DAY = 8_640_000  # samples at 100 Hz


def broadband(size, seed=0):
    """Counts like a broadband station's: a microseism, noise and an offset; about 2 bytes each."""
    random = np.random.default_rng(seed)
    swell = signal.sosfilt(
        signal.butter(2, (0.1, 0.3), "bandpass", fs=100, output="sos"), random.normal(size=size)
    )
    return np.rint(5000 + 30_000 * swell + random.normal(0, 90, size)).astype(np.int32)


def fibre(size, channels, seed=0):
    """Float32 noise of shape (time, channel), with an offset and a drift in each channel."""
    random = np.random.default_rng(seed)
    samples = random.standard_normal((size, channels), np.float32)
    samples += np.linspace(1, 3, size, dtype=np.float32)[:, None] * samples[0]
    return samples


def chain(data):
    """The cleaning that most studies start with."""
    return data.seis.detrend().seis.taper().seis.filtfilt(1, 8).seis.resample(20)


def obspy_chain(stream):
    """The same in ObsPy, without a filter against aliasing: its own would shift the times."""
    stream.detrend("linear").taper(0.05, max_length=10)
    stream.filter("bandpass", freqmin=1, freqmax=8, zerophase=True)
    return stream.decimate(5, no_filter=True)
