"""From the spectra of windows to sums of correlations.

Summed over windows, the products of many sources and receivers are one matrix product for each
frequency. Only the sums are transformed back.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from seisxr.analysis.conditioning import Recipe
from seisxr.analysis.framing import frames_at_once
from seisxr.analysis.tiling import squares
from seisxr.chunked.pieces import Integers
from seisxr.kernels.threads import run_all

_SIDE = 25  # channels along each side of a matrix
_SUMS = 1 << 24  # values of summed spectra that one matrix may have
_SERIAL = 1 << 15  # multiplications beyond which OpenBLAS starts threads, which hinder ours
_CACHED = 1 << 18  # values that are gathered for a run of frequencies
_BATCH = 1 << 13  # products of a single pair that stay in the cache


def lag_sums(
    recipe: Recipe, pairs: Integers, stacks: Sequence[int], *blocks: np.ndarray
) -> np.ndarray:
    """Give (pair, stack, lag) sums. After the last lag comes the number of windows.

    `blocks` are spectra on (channel, window, frequency). `pairs`, of shape (2, pair), counts
    channels through them all, and `stacks` are the edges between windows.
    """
    channels = [one for block in blocks for one in block]
    rows = [slice(a - stacks[0], b - stacks[0]) for a, b in itertools.pairwise(stacks)]
    out = np.empty((pairs.shape[1], len(rows), 2 * recipe.lags + 2), recipe.dtype)
    width = frames_at_once(recipe.padded)

    def as_matrix(own: Integers, stack: int) -> None:
        sums = _matrix_sums([one[rows[stack]] for one in channels], pairs[:, own])
        for first in range(0, len(own), width):
            out[own[first : first + width], stack] = _lags(sums[first : first + width], recipe)

    def one_by_one(own: Integers, own_stacks: Integers) -> None:
        sums = np.empty((len(own), recipe.values), blocks[0].dtype)
        for total, (source, receiver), stack in zip(sums, pairs.T[own], own_stacks, strict=True):
            total[:] = _pair_sum(channels[source][rows[stack]], channels[receiver][rows[stack]])
        out[own, own_stacks] = _lags(sums, recipe)

    jobs: list[Callable[[], None]] = []
    is_loose = np.ones(pairs.shape[1], bool)
    side = min(max(math.isqrt(_SUMS // recipe.values), 1), _SIDE)
    for own in squares(pairs, side):
        if _is_worth_a_matrix(pairs[:, own], len(channels[0]) / len(rows)):
            is_loose[own] = False
            jobs += [functools.partial(as_matrix, own, stack) for stack in range(len(rows))]
    loose = np.flatnonzero(is_loose)
    places = np.array([loose.repeat(len(rows)), np.tile(np.arange(len(rows)), len(loose))])
    for first in range(0, places.shape[1], width):
        jobs.append(functools.partial(one_by_one, *places[:, first : first + width]))
    run_all(lambda job: job(), jobs, pairs.shape[1] * channels[0].size)
    return out


def _is_worth_a_matrix(pairs: Integers, windows: float) -> bool:
    """Compare rough costs. A matrix must be gathered, and holds pairs that nobody wants."""
    sources = len(np.unique(pairs[0]))
    receivers = len(np.unique(pairs[1]))
    count = pairs.shape[1]
    gathering = 2 * (sources + receivers) * windows + 4 * count + 200
    return gathering + sources * receivers * windows / 4 < 2 * count * windows


def _matrix_sums(channels: Sequence[np.ndarray], pairs: Integers) -> np.ndarray:
    """Give the summed products on (pair, frequency)."""
    sources = np.unique(pairs[0])
    receivers = np.unique(pairs[1])
    both = np.union1d(sources, receivers)
    if len(both) <= max(len(sources), len(receivers)) + 1:  # on the diagonal, gather them once
        sources = receivers = both
    wanted = sources.searchsorted(pairs[0]) * len(receivers) + receivers.searchsorted(pairs[1])
    windows, values = channels[0].shape
    depth = max(_SERIAL // (len(sources) * len(receivers)), 1)
    run = max(_CACHED // ((len(sources) + len(receivers)) * min(depth, windows)), 16)
    run = min(run, _CACHED // (len(sources) * len(receivers)))
    sums = np.empty((len(wanted), values), channels[0].dtype)

    def gathered(numbers: Integers, part: tuple[slice, slice]) -> np.ndarray:
        """Give (frequency, channel, window), which BLAS takes as it lies."""
        blocks = [channels[number][part].T for number in numbers]
        held = np.empty((blocks[0].shape[0], len(blocks), blocks[0].shape[1]), sums.dtype)
        for place, block in enumerate(blocks):
            held[:, place] = block
        return held

    def product(part: tuple[slice, slice]) -> np.ndarray:
        left = gathered(sources, part)
        right = left if sources is receivers else gathered(receivers, part)
        return left.conj() @ right.transpose(0, 2, 1)

    for low in range(0, values, run):
        bins = slice(low, low + run)
        parts = ((slice(first, first + depth), bins) for first in range(0, windows, depth))
        total = functools.reduce(np.add, map(product, parts))
        sums[:, bins] = total.reshape(len(total), -1).T[wanted]
    return sums


def _pair_sum(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    rows = max(_BATCH // source.shape[1], 1)
    total = np.zeros_like(source[:rows])
    product = np.empty_like(total)
    for row in range(0, len(source), rows):
        own = product[: len(source) - row]
        np.conjugate(source[row : row + rows], own)
        own *= receiver[row : row + rows]
        total[: len(own)] += own
    return total.sum(axis=0)


def _lags(sums: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Transform rows back. The count at the end of each stays there."""
    from scipy import fft

    padded = recipe.padded
    spectrum = sums[:, :-1]
    if recipe.band is not None:
        spectrum = np.zeros((len(sums), padded // 2 + 1), sums.dtype)
        spectrum[:, recipe.bins] = sums[:, :-1]
    values = fft.irfft(spectrum, padded)
    parts = [values[:, padded - recipe.lags :], values[:, : recipe.lags + 1], sums[:, -1:].real]
    return np.concatenate(parts, axis=1)
