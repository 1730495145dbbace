"""Samples that are still in their files, and reading them into memory or through dask."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from seisxr.chunked.joining import Columns, Marked
from seisxr.chunked.pieces import Integers, Ranges, finer
from seisxr.chunked.plan import Held, Plan, Positions, as_index, picked
from seisxr.formats.contract import File
from seisxr.io.files.sources import Source
from seisxr.kernels.threads import core_count, run_all
from seisxr.model.errors import SeisIndexError, SeisValueError
from seisxr.model.record import Record

Chunks = int | str | Mapping[str, int | str]

_LARGEST_CHUNK_BYTES = 256 << 20
_MANY_CHUNKS = 10_000
_LEAST_SHARE = 1 << 19  # samples of one part that are worth a thread of their own
_NEAR = 256  # channels


class Part(NamedTuple):
    """Consecutive samples of one header."""

    source: Source
    read: Any  # the format's function
    windowed: bool
    where: Any
    dtype: np.dtype
    first: int
    size: int
    samples: np.ndarray | None

    def cut(self, first: int, stop: int) -> Part:
        return Part(*self[:5], self.first + first, stop - first, self.samples)


@dataclass(eq=False, repr=False)
class Stored(Plan):
    """Samples that are still in their files. It holds paths and offsets.

    For a nodal array, `axis` is that of time in the files, and `columns` are positions in them.
    """

    parts: Sequence[Part]
    dtype: np.dtype
    chunk_bytes: float
    axis: int | None = None
    columns: Positions = range(1)

    is_lazy = True

    def __post_init__(self) -> None:
        self.bounds = [0]
        for part in self.parts:
            self.bounds.append(self.bounds[-1] + part.size)
            if not part.windowed or part.source.unpacking:
                self.is_costly = True
        self.size = self.bounds[-1]
        self.width = len(self.columns)

    def parts_in(self, ranges: Ranges) -> list[Part]:
        """Give the parts that hold some ranges, cut to fit."""
        pairs = ranges.pairs()
        if pairs == [(0, self.size)]:
            return list(self.parts)
        bounds = self.bounds
        found = []
        for first, stop in pairs:
            low = bisect.bisect_right(bounds, first) - 1
            for number in range(low, bisect.bisect_left(bounds, stop) if first < stop else low):
                begin = max(first - bounds[number], 0)
                end = min(stop, bounds[number + 1]) - bounds[number]
                found.append(self.parts[number].cut(begin, end))
        return found

    def read(self, ranges: Ranges) -> np.ndarray:
        return load([replace(self, parts=self.parts_in(ranges))])[0]

    def narrowed(self, columns: Positions) -> Plan:
        if self.axis is None:
            return Columns(self, columns)
        return replace(self, columns=picked(self.columns, columns))

    @property
    def kind(self) -> Hashable | None:
        return (Stored, self.dtype, self.is_costly) if self.axis is None else None

    @classmethod
    def end_to_end(cls, plans: Sequence[Stored]) -> Stored:
        return Stored([part for plan in plans for part in plan.parts], plans[0].dtype, math.inf)

    @property
    def is_whole(self) -> bool:
        return self.size * self._row_bytes <= self.chunk_bytes or len(self.edges) == 2

    @property
    def _row_bytes(self) -> int:
        return max(self.width, 1) * max(self.dtype.itemsize, 4)  # float32 follows

    @cached_property
    def edges(self) -> Integers:
        """Cut between files where that is possible, so that each is decoded by one task."""
        grown = min(self.size * self._row_bytes // _MANY_CHUNKS, _LARGEST_CHUNK_BYTES)
        most = max(max(self.chunk_bytes, grown) / self._row_bytes, 1)
        edges = [0]
        for part, (first, stop) in zip(self.parts, itertools.pairwise(self.bounds), strict=True):
            if stop - edges[-1] > most and first - edges[-1] > most // 4:
                edges.append(first)
            begin = edges[-1]
            count = round((stop - begin) / most) if part.windowed else 1
            edges += [begin + (stop - begin) * number // count for number in range(1, count)]
        return np.array([*edges, self.size])

    def decoded(self) -> np.ndarray | None:
        """Give the samples, if scanning has decoded just those."""
        samples = self.parts[0].samples if len(self.parts) == 1 else None
        if samples is None or samples.shape != (self.size,) or samples.dtype != self.dtype:
            return None
        return samples[:, None] if samples.flags.writeable and samples.flags.c_contiguous else None

    def empty(self) -> np.ndarray:
        """Give a (time, channel) block for the samples, in the order that the files have."""
        return np.empty((self.size, self.width), self.dtype, "F" if self.axis else "C")

    def fill(self, file: File, part: Part, out: np.ndarray) -> None:
        """Decode one part into its rows of such a block."""
        window = slice(part.first, part.first + part.size)
        span = as_index(self.columns)
        if part.dtype == out.dtype and isinstance(span, slice):
            self._decode(file, part, window, span, out)
            return
        # Another type, or scattered channels: read each group of near ones, and pick from it.
        positions = np.asarray(self.columns)
        order = positions.argsort()
        for group in np.split(order, np.flatnonzero(np.diff(positions[order]) > _NEAR) + 1):
            low = int(positions[group[0]])
            width = int(positions[group[-1]]) + 1 - low
            step = max(_LEAST_SHARE * 8 // width, 1) if part.windowed else part.size
            for first in range(0, part.size, step):
                size = min(step, part.size - first)
                block = np.empty((size, width), part.dtype, "F" if self.axis else "C")
                rows = slice(window.start + first, window.start + first + size)
                self._decode(file, part, rows, slice(low, low + width), block)
                out[first : first + size, group] = block[:, positions[group] - low]

    def _decode(self, file: File, part: Part, rows: slice, columns: slice, out: np.ndarray) -> None:
        if self.axis is None:
            part.read(file, part.where, rows, out[:, 0])
        else:
            part.read(file, part.where, rows, columns, out.T if self.axis else out)


def sources_of(records: Sequence[Record]) -> list[Source]:
    """List the file of each part of stored records."""
    return [part.source for record in records for part in cast(Stored, record.samples).parts]


def loaded(records: Sequence[Record]) -> list[Record]:
    """Read stored records into memory, all together."""
    blocks = load([cast(Stored, record.samples) for record in records])
    pairs = zip(records, blocks, strict=True)
    return [record.with_samples(Held.of(block)) for record, block in pairs]


def load(arrays: Sequence[Stored]) -> list[np.ndarray]:
    """Read arrays into memory on all cores, opening each file as seldom as possible."""
    outputs = [array.decoded() for array in arrays]
    waiting = [array for array, out in zip(arrays, outputs, strict=True) if out is None]
    blocks = iter(_decode_all(waiting))
    return [next(blocks) if out is None else out for out in outputs]


def _decode_all(arrays: Sequence[Stored]) -> list[np.ndarray]:
    outputs = [array.empty() for array in arrays]
    total = sum(out.size for out in outputs)
    share = max(total // (2 * core_count()), _LEAST_SHARE)
    jobs: list[list[tuple[Stored, Part, np.ndarray]]] = []
    room: dict[int, tuple[int, int]] = {}  # for each source: its latest job, and that job's size
    for array, out in zip(arrays, outputs, strict=True):
        for part, target in _shares(array, out, share):
            if part.samples is not None:
                target[:, 0] = part.samples[part.first : part.first + part.size]
                continue
            number, size = room.get(id(part.source), (-1, 0))
            if number < 0 or (part.windowed and size + target.size > share):
                number = len(jobs)
                size = 0
                jobs.append([])
            jobs[number].append((array, part, target))
            room[id(part.source)] = number, size + target.size

    def run(job: list[tuple[Stored, Part, np.ndarray]]) -> None:
        with job[0][1].source.open() as file:
            for array, part, target in job:
                array.fill(file, part, target)

    # Small files are mostly Python's work, which threads would only fight over.
    run_all(run, jobs, total if total > 20_000 * len(jobs) else 0)
    return outputs


def _shares(array: Stored, out: np.ndarray, share: int) -> Iterator[tuple[Part, np.ndarray]]:
    """Yield parts with their rows of `out`. Large ones are cut, so that threads share them."""
    for part, position in zip(array.parts, array.bounds, strict=False):
        values = part.size * array.width
        count = round(values / share) if part.windowed and part.samples is None else 1
        if count > 1:
            edges = [part.size * number // count for number in range(count + 1)]
            for first, stop in itertools.pairwise(edges):
                if stop > first:
                    yield part.cut(first, stop), out[position + first : position + stop]
        elif values:
            yield part, out[position : position + part.size]


def with_chunks(record: Record, chunks: Chunks) -> Record:
    """Give a lazy record the user's chunks. Each dimension has "auto", -1, or sizes."""
    sizes = chunk_sizes(chunks)
    plan = record.samples
    if all(isinstance(size, str) and size == "auto" for size in sizes.values()):
        return record
    edges = _edges(sizes.get("time", "auto"), plan.edges)
    across = _edges(sizes.get("channel", "auto"), plan.column_edges)
    return record.with_samples(Marked(plan, (edges, across)))


def chunk_sizes(chunks: Chunks) -> dict[str, int | str]:
    """Give the sizes by dimension. One size alone is that along time."""
    sizes = dict(chunks) if isinstance(chunks, Mapping) else {"time": chunks}
    unknown = set(sizes) - {"time", "channel"}
    if unknown:
        raise SeisIndexError(f"chunks names {min(unknown)!r}; the dimensions are time and channel.")
    return sizes


def _edges(wanted: object, automatic: Integers) -> Integers:
    size = int(automatic[-1])
    if isinstance(wanted, tuple | list) and sum(wanted) == size:
        return np.cumsum([0, *wanted])
    if wanted == "auto":
        return automatic
    if wanted in (-1, None):
        return np.array([0, size])
    if not isinstance(wanted, int | np.integer) or wanted < 1:
        raise SeisValueError(f"chunks must be 'auto', -1 or a number of samples, not {wanted!r}.")
    return finer(np.array([0, size]), int(wanted))
