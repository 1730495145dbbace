"""A small synthetic archive, for the demo and for examples."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from seisxr.io.write import write
from seisxr.model.channel import channel

_FS = 100  # Hz
_START = np.datetime64("2024-03-01T00:00:00")
_FILE_SECONDS = 600
_FILES = 3
_P_ARRIVAL, _S_ARRIVAL = 1020, 1044  # seconds from the start
# For each component: offset, P and S amplitudes in counts, and gaps in seconds.
_COMPONENTS = {
    "Z": (12_000, 900, 700, [(310, 365)]),
    "N": (-7_000, 350, 1400, [(310, 365), (1480, 1530)]),
    "E": (3_500, 300, 1100, [(310, 365), (740, 760)]),
}


def write_archive(folder: Path) -> list[str]:
    """Write half an hour of three channels as miniSEED, and give the paths.

    A local earthquake hides in the microseism, on top of an offset and a drift.
    """
    random = np.random.default_rng(2024)
    seconds = np.arange(_FILES * _FILE_SECONDS * _FS) / _FS
    paths = []
    for code, (offset, p_amplitude, s_amplitude, gaps) in _COMPONENTS.items():
        counts = offset + random.uniform(-2.5, 2.5) * seconds + random.normal(0, 60, seconds.size)
        counts += 1100 * _band_noise(random, seconds.size, 0.17, 0.03)
        for arrival, amplitude, frequency, decay in (
            (_P_ARRIVAL, p_amplitude, 5, 9),
            (_S_ARRIVAL, s_amplitude, 3, 22),
        ):
            since = np.maximum(seconds - arrival, 0)
            envelope = (1 - np.exp(-since / 0.4)) * np.exp(-since / decay)
            counts += amplitude * envelope * _band_noise(random, seconds.size, frequency, 1)
        missing = np.any([(seconds >= first) & (seconds < last) for first, last in gaps], axis=0)
        samples = np.ma.masked_array(np.rint(counts).astype(np.int32), missing)
        id = f"XX.SYNTH..HH{code}"
        for number, part in enumerate(np.split(samples, _FILES)):
            piece = channel(part, id=id, fs=_FS, start=_START + number * _FILE_SECONDS)
            paths += write(piece, folder / f"{id}.{number}.mseed", overwrite=True)
    return paths


def _band_noise(random: np.random.Generator, size: int, centre: float, width: float) -> np.ndarray:
    """Give noise of unit variance with a Gaussian spectrum; `centre` and `width` are in Hz."""
    shape = np.exp(-(((np.fft.rfftfreq(size, 1 / _FS) - centre) / width) ** 2) / 2)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=size)) * shape, size)
    return noise / noise.std()
