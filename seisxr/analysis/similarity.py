"""Normalised correlation of a short trace with each window of a long one, on plain arrays."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SINC_REACH = 8  # lags on each side from which a peak is interpolated
RINGING = 3  # window lengths for which a filter is taken to ring beside a dead stretch

_FAINT = 1e-5  # of a channel's usual amplitude: a filter's tail in a dead stretch, and no signal
# A transform's error follows the amplitude of its whole block. These are the ratios of that to
# the norm of a window up to which each type keeps a correlation within about 1e-5.
_SINGLE_RANGE = 10.0
_DOUBLE_RANGE = 1e10
_FINE = 16  # points a sample at which a peak is interpolated


class Peak(NamedTuple):
    """The best fit of a trace near one position."""

    lag: float  # samples
    correlation: float
    amplitude: float  # the factor on the trace that fits best


class Windows:
    """All windows of `size` samples in one channel, ready to be correlated with many traces.

    It is overlap-save in float32, and in float64 for the blocks that hold something very large.
    A window that holds NaN, or touches a dead stretch, is not `live`, and its correlation is 0.
    """

    def __init__(self, samples: np.ndarray, size: int) -> None:
        from scipy import fft

        from seisxr.kernels.sliding import ROW, SHORTEST, WIDTH, window_norms

        self.length = max(1 << math.ceil(math.log2(3 * size)), SHORTEST)  # of a block
        self.step = (self.length - size + 1) // WIDTH * WIDTH
        count = -(-(len(samples) - size + 1) // self.step)
        padded = np.full(count * self.step + 3 * size + WIDTH, np.nan)
        padded[: len(samples)] = samples
        norms = np.empty((count, self.step))
        window_norms(padded, size, norms.ravel(), np.empty((2, size)))
        _clear_dead(norms.ravel(), size)

        blocks = sliding_window_view(padded, self.length)[:: self.step][:count]
        groups = -(-count // ROW)
        self.spectra = _aligned(groups * self.length * ROW).reshape(groups, -1)
        self.weights = np.zeros((groups * ROW, self.step), np.float32)
        self.precise: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # spectra and weights, by block
        for group in range(groups):
            rows = slice(group * ROW, min((group + 1) * ROW, count))
            centred, scales = _standardised(blocks[rows])
            weights = self.weights[rows]
            is_live = norms[rows] > scales / _DOUBLE_RANGE
            np.divide(scales, norms[rows], weights, where=is_live, casting="same_kind")
            for row in np.flatnonzero(weights.max(axis=1) > _SINGLE_RANGE).tolist():
                self.precise[rows.start + row] = (fft.rfft(centred[row]), weights[row].copy())
            pairs = np.zeros((WIDTH, self.length), np.complex64)
            pairs.real[: len(centred)] = centred[:WIDTH]
            pairs.imag[: len(centred[WIDTH:])] = centred[WIDTH:]
            spectra = fft.fft(pairs, overwrite_x=True).T[_bit_reversal(self.length)]
            own = self.spectra[group].reshape(self.length, ROW)
            own[:, :WIDTH] = spectra.real
            own[:, WIDTH:] = spectra.imag
        self.live = self.weights.ravel() > 0
        self.weights[list(self.precise)] = 0

    def add_correlations(self, trace: np.ndarray, first: int, total: np.ndarray) -> float:
        """Add those of the windows from `first` on to `total`. `trace` has a mean of 0.

        Returns the mean square of the live correlations.
        """
        from seisxr.kernels.sliding import ROW, WIDTH, add_products

        length = self.length
        spectrum = np.fft.fft(trace / (math.sqrt(trace @ trace) * length), length).conj()
        single = spectrum[_bit_reversal(length)].astype(np.complex64).view(np.float32)
        given = (self.spectra, single, _turns(length), self.weights.ravel(), self.step)
        work = (_aligned(length * ROW), _aligned(self.step * WIDTH))
        energy = add_products(*given, first, total, *work)
        last = first + len(total)
        for block, (exact, weights) in self.precise.items():
            start = block * self.step
            begin = max(start, first)
            end = min(start + self.step, last)
            if begin < end:
                sums = np.fft.irfft(exact * spectrum[: len(exact)], norm="forward")
                values = (sums[: self.step] * weights)[begin - start : end - start]
                total[begin - first : end - first] += values
                energy += float(np.square(values).sum())
        return energy / np.count_nonzero(self.live[first:last]) if energy else 1 / len(trace)


def best_fit(samples: np.ndarray, trace: np.ndarray, reach: int) -> Peak:
    """Find the highest peak of the correlation within `reach` lags of the middle of `samples`.

    `samples` is longer than `trace` by `reach` and `SINC_REACH` at each end. Without a peak, the
    lag is NaN and the rest is that of the middle.
    """
    middle = reach + SINC_REACH
    windows = sliding_window_view(samples.astype(float), len(trace))
    energy = float(trace @ trace)
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = windows - windows.mean(axis=1, keepdims=True)
        products = np.einsum("ws,s->w", centred, trace)
        values = products / np.sqrt(np.einsum("ws,ws->w", centred, centred) * energy)
    lags = np.arange(SINC_REACH, len(values) - SINC_REACH)
    # A neighbour that is NaN lies in a gap, and does not stand against a peak.
    is_lower = (values[lags] < values[lags - 1]) | (values[lags] < values[lags + 1])
    peaks = lags[~is_lower & np.isfinite(values[lags])]
    if not len(peaks):
        return Peak(math.nan, float(values[middle]), float(products[middle] / energy))
    best = int(peaks[values[peaks].argmax()])
    near = slice(best - SINC_REACH, best + SINC_REACH + 1)
    if values[best] > 1 - 1e-9 or not np.isfinite(values[near]).all():
        shift = 0.0 if values[best] > 1 - 1e-9 else _vertex(values[best - 1 : best + 2])
        return Peak(best - middle + shift, min(values[best], 1.0), products[best] / energy)
    curve = _interpolator() @ values[near]
    top = int(curve[1:-1].argmax()) + 1
    shift = (top + _vertex(curve[top - 1 : top + 2])) / _FINE - 1
    amplitude = _interpolator()[top] @ products[near] / energy
    return Peak(best - middle + shift, min(float(curve[top]), 1.0), float(amplitude))


def _clear_dead(norms: np.ndarray, size: int) -> None:
    """Set to 0 the norms of the windows in and beside a dead stretch.

    Beside it, a window holds a few samples, a step or a filter's ringing. Those look like an onset.
    """
    some = norms[:: max(size // 4, 1)]
    some = some[some > 0]
    is_dead = norms <= (_FAINT * np.median(some) if len(some) else 0)
    if not is_dead.any():
        return
    is_near = is_dead.copy()
    runs = np.flatnonzero(np.diff(is_dead, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in runs.tolist():
        reach = RINGING * size if norms[first:stop].any() else size - 1
        is_near[max(first - reach, 0) : stop + reach] = True
    # In data without noise, every signal lies beside a dead stretch.
    is_signal = (norms > 0) & ~is_dead
    has_noise = 4 * np.count_nonzero(is_signal & ~is_near) > np.count_nonzero(is_signal)
    norms[is_near if has_noise else is_dead] = 0


def _standardised(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give blocks with a mean of 0, a variance of 1 and 0 for NaN, and their former deviations."""
    with np.errstate(invalid="ignore"):
        means = blocks.mean(axis=1, keepdims=True)
        centred = blocks - means
    for row in np.flatnonzero(~np.isfinite(means)):
        is_finite = np.isfinite(blocks[row])
        finite = blocks[row, is_finite]
        centred[row] = 0
        if len(finite):
            centred[row, is_finite] = finite - finite.mean()
    scales = np.sqrt(np.einsum("bs,bs->b", centred, centred) / blocks.shape[1])[:, None]
    centred *= 1 / np.where(scales > 0, scales, 1)
    return centred, scales


def _aligned(size: int) -> np.ndarray:
    """Give an empty float32 array that starts on a cache line."""
    raw = np.empty(size + 16, np.float32)
    return raw[-raw.__array_interface__["data"][0] % 64 // 4 :][:size]


@functools.cache
def _bit_reversal(length: int) -> np.ndarray:
    return np.arange(length).reshape([2] * (length.bit_length() - 1)).T.ravel()


@functools.cache
def _turns(length: int) -> np.ndarray:
    """Give the real and imaginary part of each root of unity."""
    return np.exp(2j * np.pi * np.arange(length) / length).astype(np.complex64).view(np.float32)


def _vertex(three: np.ndarray) -> float:
    """Give the top of the parabola through three values, counted from the middle one."""
    bend = three[0] - 2 * three[1] + three[2]
    return float((three[0] - three[2]) / (2 * bend)) if bend < 0 else 0.0


@functools.cache
def _interpolator() -> np.ndarray:
    """Give Lanczos weights from whole lags to the fine ones between -1 and 1."""
    apart = np.linspace(-1, 1, 2 * _FINE + 1)[:, None] - np.arange(-SINC_REACH, SINC_REACH + 1)
    weights = np.sinc(apart) * np.sinc(apart / SINC_REACH) ** 2 * (np.abs(apart) < SINC_REACH)
    return weights / weights.sum(axis=1, keepdims=True)
