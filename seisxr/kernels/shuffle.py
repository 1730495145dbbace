"""Undoing HDF5's shuffle filter, which stores all first bytes, then all second bytes, and so on."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel


@kernel
def unshuffle(chunks: np.ndarray, first: int, out: np.ndarray) -> None:
    """Fill `out`, of unsigned integers, from the sample `first` of `chunks` (chunk, byte, sample).

    The first byte is the lowest, as on every processor that numba supports.
    """
    count, width, size = chunks.shape
    if first < 0 or first + len(out) > count * size:
        raise ValueError("the chunks hold too few samples")
    for number in range(count):
        low = max(number * size, first)
        high = max(min((number + 1) * size, first + len(out)), low)
        target = out[low - first : high - first]
        target[:] = 0
        for byte in range(width):
            plane, shift = chunks[number, byte, low - number * size :], np.uint64(8 * byte)
            for i in range(len(target)):
                target[i] |= np.uint64(plane[i]) << shift
