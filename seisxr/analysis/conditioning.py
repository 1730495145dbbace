"""From the windows of a channel to the spectra that `correlate` multiplies.

The three components of a sensor share every weight, so that rotating their correlations equals
rotating the recordings. Arrays here are on (channel, window, sample or frequency).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from seisxr.analysis import framing as frames
from seisxr.analysis.framing import Batch, Framing
from seisxr.kernels.threads import run_all
from seisxr.processing.normalize import SKIRT, band_weights, running_mean

_WATER_LEVEL = 1e-3  # of coherence, as a share of the mean amplitude
_PARTS = 16  # of a window, among which its quiet level is sought
_TERMS = 1 << 13  # that are added in the precision of the samples


class Recipe(NamedTuple):
    """How each window is prepared and transformed. Frequencies are in cycles a sample."""

    framing: Framing
    lags: int  # on each side of zero
    reject: float | None
    one_bit: bool
    running: int  # samples on each side in the running mean, or 0
    taper: float
    band: tuple[float, float] | None
    smooth: float  # the width over which amplitudes are averaged, or 0
    coherence: bool
    normalize: bool
    components: int  # channels of a station: 1 or 3
    dtype: np.dtype

    @property
    def padded(self) -> int:
        """The length of a transform in which no lag wraps around."""
        from scipy import fft

        return fft.next_fast_len(self.framing.size + self.lags, real=True)

    @property
    def bins(self) -> slice:
        """The part of a spectrum that is not zero."""
        if self.band is None:
            return slice(0, self.padded // 2 + 1)
        low = self.band[0] / SKIRT * self.padded
        high = self.band[1] * SKIRT * self.padded
        return slice(math.floor(low) + 1, min(math.ceil(high), self.padded // 2 + 1))

    @property
    def values(self) -> int:
        """The length of a row of `spectra`."""
        return self.bins.stop - self.bins.start + 1

    @property
    def keeps_units(self) -> bool:
        is_scaled = self.one_bit or self.running or self.normalize
        return not (is_scaled or self.band or self.coherence)


def spectra(
    block: np.ndarray,
    pieces: np.ndarray,
    out: np.ndarray,
    *,
    recipe: Recipe,
    to_zne: np.ndarray | None,
) -> None:
    """Fill a row for each window: its spectrum, and then 1. One that does not count stays zeros.

    With `to_zne`, the channels are those of one sensor, and that matrix turns them.
    """
    from scipy import fft

    rise, frequencies, _ = _weights(recipe)
    framing = recipe.framing
    dtype = recipe.dtype

    @functools.lru_cache(maxsize=2)
    def delay(late: float) -> np.ndarray:
        return np.exp(-2j * np.pi * late * frequencies).astype(out.dtype)

    def work(batch: Batch) -> None:
        padded, counts = frames.detrended(block, pieces, framing, batch, 0, dtype, recipe.padded)
        if to_zne is not None:
            counts[:] = padded.any(axis=2).all(axis=0)  # one dead component would spoil all
            padded = np.einsum("ij,jws->iws", to_zne.astype(dtype), padded)
        samples = padded[..., : framing.size]
        if recipe.reject is not None:
            counts &= _is_quiet(_sizes(samples, recipe), recipe.reject)
        _level_in_time(samples, recipe)
        samples[..., : len(rise)] *= rise
        samples[..., framing.size - len(rise) :] *= rise[::-1]
        spectrum = fft.rfft(padded)[..., recipe.bins]
        _level_in_frequency(spectrum, recipe)
        late = float(pieces["late"][batch.piece])
        if late:
            spectrum *= delay(late)
        scale = counts.astype(dtype)
        if recipe.normalize:
            energy = _energy(spectrum, recipe)
            counts &= energy > 0  # a dead channel correlates with nothing
            scale[counts] = energy[counts] ** -0.5
        row = pieces["dst"][batch.piece] + batch.first
        own = out[batch.columns, row : row + batch.length]
        np.multiply(spectrum.view(dtype), scale[..., None], own[..., :-1].view(dtype))
        own[..., -1] = counts

    if to_zne is None:
        batches = frames.all_batches(block, pieces, framing)
    else:
        batches = list(frames.batches(block, pieces, framing, slice(None)))
    run_all(work, batches, block.size)


@functools.lru_cache(maxsize=2)
def _weights(recipe: Recipe) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the rising edge of the taper, the frequencies kept, and their whitened amplitude."""
    edge = recipe.taper * (recipe.framing.size - 1)
    rise = np.sin(np.pi / 2 * np.arange(math.ceil(edge)) / (edge or 1)) ** 2
    frequencies = np.arange(recipe.bins.start, recipe.bins.stop) / recipe.padded
    amplitude = np.ones(1)
    if recipe.band is not None:
        amplitude = band_weights(frequencies, *recipe.band)
    return rise.astype(recipe.dtype), frequencies, amplitude.astype(recipe.dtype)


def _sizes(values: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Give absolute values, or for a sensor the length of its vector."""
    if recipe.components == 1:
        return np.abs(values)
    squares = np.square(np.abs(values), dtype=float)
    return np.sqrt(squares.sum(axis=0, keepdims=True)).astype(recipe.dtype)


def _is_quiet(sizes: np.ndarray, limit: float) -> np.ndarray:
    """Compare the peak with the quieter parts of a window, which an earthquake does not raise."""
    parts = np.array_split(sizes, min(_PARTS, sizes.shape[2]), axis=2)
    powers = [np.square(part, dtype=float).mean(axis=2) for part in parts]
    level = np.sqrt(np.quantile(powers, 0.25, axis=0))
    return sizes.max(axis=2) <= limit * level


def _level_in_time(samples: np.ndarray, recipe: Recipe) -> None:
    if recipe.running:
        samples *= _inverse(running_mean(_sizes(samples, recipe), recipe.running))
    elif recipe.one_bit and recipe.components > 1:
        samples *= _inverse(_sizes(samples, recipe))
    elif recipe.one_bit:
        np.sign(samples, samples)


def _level_in_frequency(spectrum: np.ndarray, recipe: Recipe) -> None:
    if recipe.band is None and not recipe.coherence:
        return
    sizes = _sizes(spectrum, recipe)
    if recipe.smooth:
        sizes = running_mean(sizes, round(recipe.smooth * recipe.padded / 2))
    if recipe.coherence:
        sizes += _WATER_LEVEL * sizes.mean(axis=2, keepdims=True)
    spectrum *= _inverse(sizes, _weights(recipe)[2])


def _inverse(sizes: np.ndarray, numerator: np.ndarray | float = 1.0) -> np.ndarray:
    """Divide by sizes, in their place. Where there is nothing, nothing stays."""
    return np.divide(numerator, sizes, sizes, where=sizes > np.finfo(sizes.dtype).tiny)


def _energy(spectrum: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Give the sum of squares of the samples that have this spectrum."""
    parts = spectrum.view(spectrum.real.dtype)
    energy = np.zeros(parts.shape[:2])
    with np.errstate(over="ignore"):
        for first in range(0, parts.shape[2], _TERMS):
            own = parts[..., first : first + _TERMS]
            energy += np.einsum("cwf,cwf->cw", own, own)
    energy *= 2
    doubtful = ~((energy > 1e-24) & (energy < 1e37))  # the squares may not have fitted float32
    energy[doubtful] = 2 * np.square(parts[doubtful], dtype=float).sum(axis=1)
    bins = recipe.bins
    for end, is_single in ((0, bins.start == 0), (-1, 2 * (bins.stop - 1) == recipe.padded)):
        if is_single:  # 0 Hz and Nyquist have no negative twin
            energy -= np.abs(spectrum[..., end].astype(complex)) ** 2
    if recipe.components > 1:
        energy[:] = energy.mean(axis=0)
    return energy / recipe.padded
