"""The tables that describe work: ranges of samples, segments, and pieces.

A *piece* is a row of work for a kernel. It makes ``n_dst`` output samples, from position ``dst``,
out of ``n_src`` input samples from position ``src``, all within one segment.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers: TypeAlias = NDArray[np.int64]


class Ranges(NamedTuple):
    """Runs of samples, each from a start up to a stop. Reading them puts them end to end."""

    starts: Integers
    stops: Integers

    @classmethod
    def of(cls, starts: ArrayLike, stops: ArrayLike) -> Ranges:
        """Make one range from two numbers, or several from two sequences."""
        return cls(np.array(starts, np.int64, ndmin=1), np.array(stops, np.int64, ndmin=1))

    @classmethod
    def needed_by(cls, pieces: np.ndarray) -> Ranges:
        """Give the input of some pieces, in order and with each sample once."""
        return cls(pieces["src"], pieces["src"] + pieces["n_src"]).united()

    @property
    def sizes(self) -> Integers:
        return self.stops - self.starts

    @property
    def offsets(self) -> Integers:
        """Where each range begins once they lie end to end."""
        sizes = self.sizes
        return sizes.cumsum() - sizes

    @property
    def total(self) -> int:
        return int(self.sizes.sum())

    def pairs(self) -> list[tuple[int, int]]:
        """List each start with its stop."""
        return list(zip(self.starts.tolist(), self.stops.tolist(), strict=True))

    def united(self) -> Ranges:
        """Give the same samples as ranges that rise, and neither touch nor are empty."""
        kept = np.flatnonzero(self.stops > self.starts)
        if len(kept) > 1:
            kept = kept[self.starts[kept].argsort(kind="stable")]
        starts = self.starts[kept]
        stops = np.maximum.accumulate(self.stops[kept])
        is_edge = np.ones(len(kept) + 1, bool)
        is_edge[1:-1] = starts[1:] > stops[:-1]
        return Ranges(starts[is_edge[:-1]], stops[is_edge[1:]])

    def locate(self, positions: Integers) -> Integers:
        """Give where samples lie once these ranges, which are united, lie end to end."""
        if not len(self.starts):
            return np.zeros_like(positions)
        numbers = np.maximum(self.starts.searchsorted(positions, side="right") - 1, 0)
        return self.offsets[numbers] + positions - self.starts[numbers]

    def cut(self, edges: Integers) -> tuple[Integers, Ranges]:
        """Cut at rising `edges`. Give the interval that each part lies in, and the parts."""
        first = edges.searchsorted(self.starts, side="right") - 1
        counts = np.maximum(edges.searchsorted(self.stops) - first, 0)
        intervals = spread(first, counts)
        starts = np.maximum(self.starts.repeat(counts), edges[intervals])
        stops = np.minimum(self.stops.repeat(counts), edges[intervals + 1])
        kept = stops > starts
        return intervals[kept], Ranges(starts[kept], stops[kept])

    def widened(self, edges: Integers) -> Ranges:
        """Move each start back, and each stop on, to one of the rising `edges`."""
        starts = edges[edges.searchsorted(self.starts, side="right") - 1]
        return Ranges(starts, edges[edges.searchsorted(self.stops)]).united()

    def part(self, first: int, stop: int) -> Ranges:
        """Keep the samples from `first` up to `stop`, counted with the ranges end to end."""
        offsets = self.offsets
        numbers, parts = Ranges.of(first, stop).cut(np.append(offsets, self.total))
        shifts = (self.starts - offsets)[numbers]
        return Ranges(parts.starts + shifts, parts.stops + shifts)


class Segments(NamedTuple):
    """The gap-free stretches of one recording, or of a batch of recordings that lie end to end."""

    bounds: Integers  # segment i holds the samples from bounds[i] up to bounds[i + 1]
    starts: Integers  # the time of each one's first sample, ns
    labels: tuple[str, ...]  # of each recording, for messages
    counts: tuple[int, ...]  # the number of segments in each recording

    @classmethod
    def joined(cls, tables: Sequence[Segments]) -> Segments:
        """Put the segments of single recordings end to end."""
        counts = tuple(table.counts[0] for table in tables)
        sizes = np.diff(np.concatenate([table.bounds for table in tables]))
        between_tables = np.cumsum(counts)[:-1] + np.arange(len(tables) - 1)
        bounds = np.append(0, np.delete(sizes, between_tables).cumsum())
        starts = np.concatenate([table.starts for table in tables])
        return cls(bounds, starts, tuple(table.labels[0] for table in tables), counts)

    @property
    def sizes(self) -> Integers:
        return np.diff(self.bounds)

    @property
    def owners(self) -> Integers:
        """The recording that each segment belongs to."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @property
    def heads(self) -> Integers:
        """The first segment of each recording."""
        return np.cumsum([0, *self.counts[:-1]])


def make_pieces(**columns: ArrayLike) -> np.ndarray:
    """Make a table: ``src``, ``n_src``, ``dst``, ``n_dst`` and whatever the kernel needs."""
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    pieces = np.empty(arrays["dst"].shape, [(name, a.dtype) for name, a in arrays.items()])
    for name, array in arrays.items():
        pieces[name] = array
    return pieces


def segment_pieces(
    segments: Segments, ranges: Ranges, before: int = 0, after: int = 0
) -> np.ndarray:
    """Give the pieces of an operation that keeps the times, and looks so far each way.

    ``skip`` is the input before the first output, and ``offset`` that output's place in its
    ``segment``, which has the size ``length`` and belongs to the recording ``owner``.
    """
    numbers, parts = ranges.cut(segments.bounds)
    begins = segments.bounds[numbers]
    ends = segments.bounds[numbers + 1]
    skip = np.minimum(parts.starts - begins, before)
    return make_pieces(
        src=parts.starts - skip,
        n_src=skip + parts.sizes + np.minimum(ends - parts.stops, after),
        dst=parts.offsets,
        n_dst=parts.sizes,
        skip=skip,
        offset=parts.starts - begins,
        length=ends - begins,
        segment=numbers,
        owner=segments.owners[numbers] if len(segments.counts) > 1 else 0,
    )


def spread(first: Integers, counts: Integers) -> Integers:
    """Concatenate ``arange(first[i], first[i] + counts[i])`` over all ``i``."""
    shifts: Integers = np.repeat(first + counts - counts.cumsum(), counts)
    return shifts + np.arange(len(shifts))


def coarser(edges: Integers, least: int) -> Integers:
    """Join the chunks between `edges` until each has `least` samples, or only one is left."""
    size = int(edges[-1])
    kept = [0]
    for edge in edges[1:-1].tolist():
        if edge - kept[-1] >= least and size - edge >= least:
            kept.append(edge)
    return np.array([*kept, size])


def finer(edges: Integers, most: int) -> Integers:
    """Split the chunks between `edges` that have more than `most` samples."""
    counts = np.maximum(-(-np.diff(edges) // most), 1)
    steps = spread(np.zeros_like(counts), counts)
    return np.append(edges[:-1].repeat(counts) + most * steps, edges[-1])
