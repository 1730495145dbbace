"""Multiplying a spectrum by a curve that is smooth almost everywhere, and dear to evaluate."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]
Corners = tuple[float, float, float, float]  # Hz

_STEP = 128  # bins from one exact value to the next
_TOLERANCE = 1e-9  # of the value itself
_FEW = 1 << 14  # bins that are quicker to evaluate than to interpolate
_CACHED = 1 << 20  # longest transform whose curve is kept for the next channel or segment
_LEAST_PAD = 1 << 18
_NEAR = 20  # samples that show whether an end is smooth


def filter_by(
    curve: Curve,
    corners: Corners | None,
    fs: float,
    samples: np.ndarray,
    means: np.ndarray,
    is_continued: bool = False,
) -> np.ndarray:
    """Apply a frequency response to (time, channel) samples, which are padded with their means.

    `curve` must be hashable. It is 0 at 0 Hz if a constant cannot pass. With `corners`, it is
    tapered by half a cosine between the first two, and between the last two. If `is_continued`,
    the padding carries on from each end, and only slowly reaches the mean.
    """
    from scipy import fft

    count = len(samples)
    # The padding takes up what would wrap around; no instrument rings for hours.
    size = fft.next_fast_len(count + min(count, max(count // 4, _LEAST_PAD)), real=True)
    samples -= means
    spectrum = fft.rfft(_continued(samples.T, size) if is_continued else samples.T, size)
    values = (_cached if size <= _CACHED else _tapered)(curve, corners, fs / size, size // 2 + 1)
    spectrum[:, : len(values)] *= values
    spectrum[:, len(values) :] = 0
    result = fft.irfft(spectrum, size, overwrite_x=True)[:, :count].T
    level = values[0].real
    if level:
        result += level * means
    return result


def _continued(rows: np.ndarray, size: int) -> np.ndarray:
    """Pad (channel, time) rows with no step or kink at their ends, and fade that to 0."""
    count = rows.shape[1]
    padded = np.zeros((len(rows), size))
    padded[:, :count] = rows
    fade = (size - count) // 2
    mirrored = count // 20  # as little as a taper takes, so that no event comes back
    padding = padded[:, count:]
    for inward, outward in ((rows[:, ::-1], padding), (rows, padding[:, ::-1])):
        end = inward[:, :1]
        outward[:, :fade] = end * _falling(fade)
        outward[:, :mirrored] += (end - inward[:, 1 : mirrored + 1]) * _falling(mirrored)
        outward[:, :fade] *= _smoothness(inward[:, :_NEAR])
    return padded


def _smoothness(rows: np.ndarray) -> np.ndarray:
    """Give 1 for a row that follows a line, down to 0 for one that swings about the mean."""
    from scipy.signal import detrend

    rough = np.sum(detrend(rows) ** 2, axis=1, keepdims=True)
    whole = np.sum(rows**2, axis=1, keepdims=True)
    ratio = np.divide(rough, whole, out=np.ones_like(whole), where=whole > 0)
    return np.maximum(1 - (4 * ratio) ** 2, 0)


def _falling(count: int) -> np.ndarray:
    return np.cos(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2


def on_bins(curve: Curve, spacing: float, count: int) -> np.ndarray:
    """Give ``curve(spacing * arange(count))``.

    Every 128th bin is evaluated and cubics join them. Each stretch is tested at its middle, where
    a cubic is worst, and is evaluated in full if it or a neighbour fails.
    """
    if count <= _FEW:
        return curve(spacing * np.arange(count))
    stretches = -(-count // _STEP)
    exact = curve(spacing * _STEP / 2 * np.arange(-2, 2 * stretches + 3))
    nodes = np.lib.stride_tricks.sliding_window_view(exact[::2], 4)
    x = np.arange(_STEP) / _STEP
    weights = np.linalg.inv(np.vander([-1, 0, 1, 2])).T @ np.vander(x, 4).T
    values = np.ascontiguousarray(nodes) @ weights.astype(complex)
    middles = exact[3:-2:2]
    failed = ~(np.abs(values[:, _STEP // 2] - middles) <= _TOLERANCE * np.abs(middles))
    failed[0] = True  # 0 Hz is special
    rows = np.flatnonzero(np.convolve(failed, [1, 1, 1], "same"))
    for part in np.array_split(rows, len(rows) // 1024 + 1):
        values[part] = curve(spacing * (_STEP * part[:, None] + np.arange(_STEP)))
    return values.ravel()[:count]


def _tapered(curve: Curve, corners: Corners | None, spacing: float, count: int) -> np.ndarray:
    """Give the curve up to the last corner. The taper is exact: a cubic could miss a narrow one."""
    if corners is None:
        return on_bins(curve, spacing, count)
    a, b, c, d = (int(min(corner / spacing + 1, count)) for corner in corners)
    values = on_bins(curve, spacing, d)
    values[:a] = 0
    for first, stop in ((a, b), (c, d)):
        ramp = np.interp(spacing * np.arange(first, stop), corners, [0, 1, 1, 0])
        values[first:stop] *= np.sin(np.pi / 2 * ramp) ** 2
    return values


_cached = functools.lru_cache(maxsize=8)(_tapered)
