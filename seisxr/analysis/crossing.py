"""The work of `correlate`: spectra of windows, and sums of their products.

A window of a channel is transformed once, however many pairs it is in. Products are summed over
a group of windows before they are transformed back.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from seisxr.analysis import framing as frames
from seisxr.analysis.framing import Batch, Framing
from seisxr.chunked.frames import map_frames, sum_groups
from seisxr.chunked.pieces import Integers, make_pieces
from seisxr.chunked.plan import Plan
from seisxr.chunked.samples import Samples
from seisxr.kernels.threads import run_all

if TYPE_CHECKING:
    from dask.array import Array

_GROUP = 1 << 24  # samples, of all channels, whose spectra are held at once
_GROUP_WINDOWS = 256  # that are summed in the precision of the samples
_BATCH = 1 << 13  # products that stay in the cache
_SKIRT = 2**0.25  # whitening fades out over this ratio of frequencies


class Recipe(NamedTuple):
    """How each window is prepared and transformed. Frequencies are in cycles a sample."""

    framing: Framing
    lags: int  # on each side of zero
    taper: float
    band: tuple[float, float] | None
    one_bit: bool
    normalize: bool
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
        low, high = self.band[0] / _SKIRT * self.padded, self.band[1] * _SKIRT * self.padded
        return slice(math.floor(low) + 1, min(math.ceil(high), self.padded // 2 + 1))


class Windows(NamedTuple):
    """Samples, and for each of their windows: its row among all windows, its first sample, and
    by what part of a sample that is late."""

    samples: Plan
    rows: Integers
    positions: Integers
    late: np.ndarray


def stack_means(
    sources: list[Windows], pairs: Integers, stacks: Integers, factors: np.ndarray, recipe: Recipe
) -> Any:
    """Give (pair, stack, lag) means times `factors`. `stacks` are the edges between their rows.

    `pairs`, of shape (2, pair), counts channels through all the sources.
    """
    channels = sum(source.samples.width for source in sources)
    most = min(max(_GROUP // (recipe.padded * channels), 1), _GROUP_WINDOWS)
    together = max(_GROUP // (2 * pairs.shape[1] * (2 * recipe.lags + 2)), 1)
    chunks = list(_chunks(stacks.tolist(), most, together))
    cross = functools.partial(_cross, recipe, pairs)
    finish = functools.partial(_finish, factors.reshape(-1, 1, 1), recipe.dtype)
    if any(source.samples.is_lazy for source in sources):
        edges = np.array([0, *(group[-1] for groups in chunks for group in groups)])
        parts = [_spectra_of(source, edges, recipe, lazy=True) for source in sources]
        functions = [[functools.partial(cross, group) for group in groups] for groups in chunks]
        counts = tuple(len(groups[0]) - 1 for groups in chunks)
        sizes = ((pairs.shape[1],), counts, (2 * recipe.lags + 1,))
        return sum_groups(cast("list[Array]", parts), functions, finish, sizes, recipe.dtype)

    def sums(group: list[int]) -> np.ndarray:
        edges = np.array([group[0], group[-1]])
        return cross(group, *(np.asarray(_spectra_of(source, edges, recipe)) for source in sources))

    means = [finish(functools.reduce(np.add, map(sums, groups))) for groups in chunks]
    return np.concatenate(means, axis=1)


def _chunks(stacks: list[int], most: int, together: int) -> Iterator[list[list[int]]]:
    """Yield, for each chunk of the result, the groups of at most `most` rows that add up to it.

    A group is given as the edges of its stacks: several short ones, or a part of a long one.
    """
    first = 0
    while first < len(stacks) - 1:
        begin = stacks[first]
        last = min(bisect.bisect_right(stacks, begin + most) - 1, first + together)
        if last > first:
            yield [stacks[first : last + 1]]
        else:
            last, end = first + 1, stacks[first + 1]
            yield [[row, min(row + most, end)] for row in range(begin, end, most)]
        first = last


def _spectra_of(source: Windows, edges: Integers, recipe: Recipe, lazy: bool = False) -> Samples:
    """Give the spectra of the rows that `edges` span, and zeros for those that a source lacks.

    After the last bin comes a 1 for each window that counts.
    """
    within = slice(*source.rows.searchsorted(edges[[0, -1]]))
    rows, positions, late = source.rows[within], source.positions[within], source.late[within]
    heads = np.diff(positions, prepend=-1) != recipe.framing.step
    heads |= (np.diff(rows, prepend=-2) != 1) | (np.diff(late, prepend=1) != 0)
    first = np.flatnonzero(heads | np.isin(rows, edges))
    count = np.diff(first, append=len(rows))
    run = {"src": positions[first], "n_src": recipe.framing.span(count), "late": late[first]}
    pieces = make_pieces(**run, dst=rows[first] - edges[0], count=count)
    shape = (recipe.bins.stop - recipe.bins.start + 1, np.result_type(recipe.dtype, np.complex64))
    kernel = functools.partial(_spectra, recipe=recipe)
    return map_frames(kernel, source.samples, pieces, edges - edges[0], *shape, lazy=lazy)


@functools.lru_cache(maxsize=2)
def _weights(recipe: Recipe) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the rising edge of the taper, the frequencies kept, and their whitened amplitude."""
    edge = recipe.taper * (recipe.framing.size - 1)
    rise = np.sin(np.pi / 2 * np.arange(math.ceil(edge)) / (edge or 1)) ** 2
    frequencies = np.arange(recipe.bins.start, recipe.bins.stop) / recipe.padded
    amplitude = np.ones(0)
    if recipe.band is not None:
        outside = np.maximum(recipe.band[0] / frequencies, frequencies / recipe.band[1])
        amplitude = np.cos(np.pi / 2 * np.clip(np.log(outside) / np.log(_SKIRT), 0, 1)) ** 2
    return rise.astype(recipe.dtype), frequencies, amplitude.astype(recipe.dtype)


def _spectra(block: np.ndarray, pieces: np.ndarray, out: np.ndarray, *, recipe: Recipe) -> None:
    from scipy import fft

    rise, frequencies, amplitude = _weights(recipe)
    framing, padded, bins, dtype = recipe.framing, recipe.padded, recipe.bins, recipe.dtype

    @functools.lru_cache(maxsize=2)
    def delay(late: float) -> np.ndarray:
        return np.exp(-2j * np.pi * late * frequencies).astype(out.dtype)

    def work(batch: Batch) -> None:
        samples, counts = frames.detrended(block, pieces, framing, batch, 0, dtype, padded)
        if recipe.one_bit:
            np.sign(samples, samples)
        samples[..., : len(rise)] *= rise
        samples[..., framing.size - len(rise) : framing.size] *= rise[::-1]
        spectrum = fft.rfft(samples)[..., bins]
        if recipe.band is not None:
            size = np.abs(spectrum)
            spectrum *= np.divide(amplitude, size, size, where=size > np.finfo(dtype).tiny)
        if late := float(pieces["late"][batch.piece]):
            spectrum *= delay(late)
        row = pieces["dst"][batch.piece] + batch.first
        own = out[batch.columns, row : row + batch.length]
        scale = np.ones(counts.shape, dtype)
        if recipe.normalize:
            energy = _energy(spectrum, bins, padded)
            counts &= energy > 0  # a dead channel correlates with nothing
            scale[counts] = energy[counts] ** -0.5
        np.multiply(spectrum.view(dtype), scale[..., None], own[..., :-1].view(dtype))
        own[..., -1] = counts

    run_all(work, frames.all_batches(block, pieces, framing), block.size)


def _energy(spectrum: np.ndarray, bins: slice, padded: int) -> np.ndarray:
    """Give the sum of squares of the samples that have this spectrum."""
    parts = spectrum.view(spectrum.real.dtype)
    with np.errstate(over="ignore"):
        energy = 2 * np.square(parts).sum(axis=2).astype(float)
    doubtful = ~((energy > 1e-24) & (energy < 1e37))  # the squares may not have fitted float32
    energy[doubtful] = 2 * np.square(parts[doubtful], dtype=float).sum(axis=1)
    for end, is_single in ((0, bins.start == 0), (-1, 2 * (bins.stop - 1) == padded)):
        if is_single:  # 0 Hz and Nyquist have no negative twin
            energy -= np.abs(spectrum[..., end].astype(complex)) ** 2
    return energy / padded


def _cross(recipe: Recipe, pairs: Integers, stacks: list[int], *blocks: np.ndarray) -> np.ndarray:
    """Give (pair, stack, lag) sums. After the last lag comes the number of windows."""
    from scipy import fft

    channels = [one for block in blocks for one in block.reshape(-1, *block.shape[-2:])]
    padded, bins, lags = recipe.padded, recipe.bins, recipe.lags
    rows = [slice(a - stacks[0], b - stacks[0]) for a, b in itertools.pairwise(stacks)]
    out = np.empty((pairs.shape[1] * len(rows), 2 * lags + 2))
    width = frames.frames_at_once(padded)

    def work(first: int) -> None:
        own = out[first : first + width]
        sums = np.zeros((len(own), padded // 2 + 2), blocks[0].dtype)
        for number, spectrum in enumerate(sums, first):
            pair, stack = divmod(number, len(rows))
            total = _summed_product(*(channels[one][rows[stack]] for one in pairs[:, pair]))
            spectrum[bins], spectrum[-1] = total[:-1], total[-1]
        values = fft.irfft(sums[:, :-1], padded)
        own[:, :lags], own[:, lags:-1] = values[:, padded - lags :], values[:, : lags + 1]
        own[:, -1] = sums[:, -1].real

    run_all(work, range(0, len(out), width), pairs.shape[1] * channels[0].size)
    return out.reshape(pairs.shape[1], len(rows), -1)


def _summed_product(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    rows = max(_BATCH // source.shape[1], 1)
    total = np.zeros_like(source[:rows])
    product = np.empty_like(total)
    for row in range(0, len(source), rows):
        own = product[: len(source) - row]
        np.conjugate(source[row : row + rows], own)
        own *= receiver[row : row + rows]
        total[: len(own)] += own
    return total.sum(axis=0)


def _finish(factors: np.ndarray, dtype: Any, sums: np.ndarray) -> np.ndarray:
    return (frames.mean_of(sums) * factors).astype(dtype)
