"""The work of `correlate`, tile by tile and a group of windows at a time: now, or lazily."""

from __future__ import annotations

import bisect
import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from seisxr.analysis import conditioning, products
from seisxr.analysis.conditioning import Recipe
from seisxr.analysis.pairing import Windows
from seisxr.analysis.sensors import Turning
from seisxr.analysis.tiling import Limits, Tile, tile_pairs
from seisxr.chunked.frames import Assembly, Term, map_frames, sum_tiles
from seisxr.chunked.pieces import Integers, make_pieces
from seisxr.chunked.samples import Samples

if TYPE_CHECKING:
    from dask.array import Array

Group: TypeAlias = list[int]  # the edges of several short stacks, or of a part of a long one
Strip: TypeAlias = tuple[int, tuple[int, ...]]  # the number of a source, and some of its channels

_GROUP = 1 << 24  # samples, of all channels, whose spectra a task usually holds
_GROUP_WINDOWS = 256  # that are summed in one go
_SPECTRA_BYTES = 768 << 20  # that a tile may hold
_BAND_BYTES = 320 << 20  # of results that wait for the last tile of their band
_CHUNK_BYTES = 64 << 20


class Crossing:
    """A whole job.

    `pairs`, of shape (2, pair), counts stations through all the sources. `stacks` are the edges
    between the rows that are averaged.
    """

    def __init__(
        self,
        sources: list[Windows],
        pairs: Integers,
        stacks: Integers,
        turning: Turning,
        recipe: Recipe,
    ) -> None:
        self._sources = sources
        self._pairs = pairs
        self._turning = turning
        self._recipe = recipe
        self._stack_count = len(stacks) - 1
        self._row = 2 * recipe.lags + 2
        self._bounds = np.cumsum([0, *(source.samples.width for source in sources)])
        self._pair_values = recipe.components**2 * self._row
        itemsize = recipe.dtype.itemsize
        # Under a narrow band, the samples that are read outweigh their spectra.
        window_bytes = itemsize * max(2 * recipe.values, recipe.padded // 2) * recipe.components
        limits = Limits(
            usual=_GROUP // (recipe.padded * recipe.components),
            most=_SPECTRA_BYTES // window_bytes,
            windows=min(int(np.diff(stacks).max()), _GROUP_WINDOWS),
            pairs=max(_BAND_BYTES // (itemsize * self._pair_values), 1),
        )
        self._bands, windows = tile_pairs(pairs, limits)
        widest = max(len(tile.stations) for band in self._bands for tile in band)
        windows = max(windows, min(limits.usual // widest, _GROUP_WINDOWS))
        together = max(_GROUP // (2 * pairs.shape[1] * self._pair_values), 1)
        self._chunks = list(_chunks(stacks.tolist(), windows, together))

    def means(self) -> Samples:
        """Give (pair, component, stack, lag). After the last lag comes the number of windows."""
        if any(source.samples.is_lazy for source in self._sources):
            return self._lazily()
        shape = (self._pairs.shape[1], self._turning.outputs, self._stack_count, self._row)
        out = np.empty(shape, self._recipe.dtype)
        for tile in itertools.chain.from_iterable(self._bands):
            strips, pairs = self._channels_of(tile)
            turning = self._turning.part(tile.places)
            first = 0
            for groups in self._chunks:
                sums = self._sums(strips, pairs, groups[0])
                for group in groups[1:]:
                    sums = np.add(sums, self._sums(strips, pairs, group), dtype=float)
                out[tile.places, :, first : first + sums.shape[1]] = turning.means(sums)
                first += sums.shape[1]
        return out

    def _sums(self, strips: list[Strip], pairs: Integers, group: Group) -> np.ndarray:
        edges = np.array([group[0], group[-1]])
        blocks = [np.asarray(self._spectra(strip, edges)) for strip in strips]
        return products.lag_sums(self._recipe, pairs, group, *blocks)

    def _lazily(self) -> Array:
        groups = list(itertools.chain.from_iterable(self._chunks))
        uses: collections.Counter[Strip] = collections.Counter()
        numbers: dict[Strip, int] = {}
        sums: list[list[Term]] = []
        assemblies = []
        sizes: list[int] = []
        for band in self._bands:
            head = len(sums)
            for tile in band:
                strips, pairs = self._channels_of(tile)
                for strip in strips:
                    numbers.setdefault(strip, len(numbers))
                heads = [(numbers[strip], uses[strip] * len(groups)) for strip in strips]
                uses.update(strips)
                sums += self._terms(pairs, heads)
            for run in self._runs(band):
                tiles, function = self._assembling(band, run)
                for chunk in range(len(self._chunks)):
                    own = [head + tile * len(self._chunks) + chunk for tile in tiles]
                    assemblies.append(Assembly((len(sizes), 0, chunk, 0), function, own))
                sizes.append(len(run))
        edges = np.array([0, *(group[-1] for group in groups)])
        parts = [self._spectra(strip, edges, uses[strip], lazy=True) for strip in numbers]
        counts = tuple(len(own[0]) - 1 for own in self._chunks)
        chunks = (tuple(sizes), (self._turning.outputs,), counts, (self._row,))
        return sum_tiles(cast("list[Array]", parts), sums, assemblies, chunks, self._recipe.dtype)

    def _terms(self, pairs: Integers, heads: list[tuple[int, int]]) -> Iterator[list[Term]]:
        """Yield what a tile adds up for each chunk of time. `heads` say where its spectra begin."""
        rows = itertools.count()
        for groups in self._chunks:
            terms = []
            for group, row in zip(groups, rows, strict=False):
                function = functools.partial(products.lag_sums, self._recipe, pairs, group)
                terms.append(Term(function, [(part, first + row) for part, first in heads]))
            yield terms

    def _runs(self, band: list[Tile]) -> list[range]:
        """Split the pairs of a band into chunks."""
        first = min(int(tile.places[0]) for tile in band)
        stop = max(int(tile.places[-1]) for tile in band) + 1
        size = max(_CHUNK_BYTES // (self._recipe.dtype.itemsize * self._pair_values), 1)
        size = math.ceil((stop - first) / math.ceil((stop - first) / size))
        return [range(low, min(low + size, stop)) for low in range(first, stop, size)]

    def _assembling(
        self, band: list[Tile], run: range
    ) -> tuple[list[int], functools.partial[np.ndarray]]:
        """Give the tiles that hold a run of pairs, and the function that makes its chunk."""
        tiles = []
        shares = []
        for number, tile in enumerate(band):
            low, high = tile.places.searchsorted([run.start, run.stop]).tolist()
            if high > low:
                own = tile.places[low:high]
                tiles.append(number)
                shares.append(_Share(low, own - run.start, self._turning.part(own)))
        return tiles, functools.partial(_assembled, self._recipe, shares)

    def _channels_of(self, tile: Tile) -> tuple[list[Strip], Integers]:
        """Give the channels of a tile, and its pairs as numbers among those."""
        count = self._recipe.components
        channels = (tile.stations[:, None] * count + np.arange(count)).ravel()
        heads = channels.searchsorted(self._bounds)
        strips = []
        for number in np.flatnonzero(np.diff(heads)).tolist():
            own = channels[heads[number] : heads[number + 1]] - self._bounds[number]
            strips.append((number, tuple(own.tolist())))
        stations = tile.stations.searchsorted(self._pairs[:, tile.places])
        letters = np.indices((count, count)).reshape(2, 1, -1)
        return strips, (stations[..., None] * count + letters).reshape(2, -1)

    def _spectra(self, strip: Strip, edges: Integers, uses: int = 1, lazy: bool = False) -> Samples:
        """Give the spectra of the rows that `edges` span, once for each use, end to end."""
        source = self._sources[strip[0]]
        samples = source.samples
        if len(strip[1]) < samples.width:
            samples = samples.narrowed(_as_positions(strip[1]))
        pieces = _pieces(source, edges, self._recipe)
        shifts = np.arange(uses) * (edges[-1] - edges[0])
        repeated = np.tile(pieces, uses)
        repeated["dst"] += shifts.repeat(len(pieces))
        edges = np.append(0, shifts[:, None] + edges[1:] - edges[0])
        kernel = functools.partial(conditioning.spectra, recipe=self._recipe, to_zne=source.to_zne)
        dtype = np.result_type(self._recipe.dtype, np.complex64)
        return map_frames(kernel, samples, repeated, edges, self._recipe.values, dtype, lazy=lazy)


class _Share(NamedTuple):
    """The pairs that a tile gives to a chunk: its first such pair, and their places there."""

    first: int
    places: Integers
    turning: Turning


def _assembled(recipe: Recipe, shares: Sequence[_Share], *sums: np.ndarray) -> np.ndarray:
    size = sum(len(share.places) for share in shares)
    out = np.empty((size, shares[0].turning.outputs, *sums[0].shape[1:]), recipe.dtype)
    for share, own in zip(shares, sums, strict=True):
        by_pair = own.reshape(-1, recipe.components**2, *own.shape[1:])
        out[share.places] = share.turning.means(by_pair[share.first :][: len(share.places)])
    return out


def _as_positions(columns: tuple[int, ...]) -> range | Integers:
    run = range(columns[0], columns[-1] + 1)
    return run if len(run) == len(columns) else np.array(columns)


def _chunks(stacks: list[int], most: int, together: int) -> Iterator[list[Group]]:
    """Yield, for each chunk of the result, the groups of at most `most` rows that add up to it."""
    first = 0
    while first < len(stacks) - 1:
        begin = stacks[first]
        last = min(bisect.bisect_right(stacks, begin + most) - 1, first + together)
        if last > first:
            yield [stacks[first : last + 1]]
        else:
            last = first + 1
            end = stacks[last]
            size = math.ceil((end - begin) / math.ceil((end - begin) / most))
            yield [[row, min(row + size, end)] for row in range(begin, end, size)]
        first = last


def _pieces(source: Windows, edges: Integers, recipe: Recipe) -> np.ndarray:
    """Give the runs of windows that `edges` span. No run crosses an edge."""
    within = slice(*source.rows.searchsorted(edges[[0, -1]]))
    rows = source.rows[within]
    positions = source.positions[within]
    late = source.late[within]
    heads = np.diff(positions, prepend=-1) != recipe.framing.step
    heads |= (np.diff(rows, prepend=-2) != 1) | (np.diff(late, prepend=1) != 0)
    first = np.flatnonzero(heads | np.isin(rows, edges))
    count = np.diff(first, append=len(rows))
    run = {"src": positions[first], "n_src": recipe.framing.span(count), "late": late[first]}
    return make_pieces(**run, dst=rows[first] - edges[0], count=count)
