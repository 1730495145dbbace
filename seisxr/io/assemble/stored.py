"""Samples that are still in their files, and reading them into memory or through dask."""

from __future__ import annotations

import bisect
import itertools
import math
import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.contract import File
from seisxr.io.files.sources import Source
from seisxr.kernels.threads import core_count, run_all, serial
from seisxr.model.errors import SeisValueError
from seisxr.model.graphs import new_array
from seisxr.model.options import get_options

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


class StoredSamples:
    """An array made of parts. It holds paths and offsets; indexing it reads the files.

    dask merges a later slice into the index, so a window reads only what it needs.
    """

    ndim = 1
    axis = 0  # of time

    def __init__(self, parts: Sequence[Part], dtype: np.dtype) -> None:
        self.parts, self.dtype = parts, dtype
        self.bounds = [0, *itertools.accumulate(part.size for part in parts)]

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.bounds[-1],)

    def parts_in(self, first: int, stop: int) -> list[Part]:
        """Give the parts that hold samples `first` to `stop`, cut to fit."""
        bounds = self.bounds
        numbers = range(bisect.bisect_right(bounds, first) - 1, bisect.bisect_left(bounds, stop))
        return [
            self.parts[i].cut(max(first - bounds[i], 0), min(stop, bounds[i + 1]) - bounds[i])
            for i in numbers
            if first < stop
        ]

    def section(self, spans: Sequence[slice]) -> StoredSamples:
        """Narrow the array to a slice, with a step of one, along each axis."""
        return StoredSamples(self.parts_in(spans[0].start, spans[0].stop), self.dtype)

    def fill(self, file: File, part: Part, out: np.ndarray) -> None:
        """Decode one part."""
        window = slice(part.first, part.first + part.size)
        if part.dtype == out.dtype:
            part.read(file, part.where, window, out)
        else:
            part.read(file, part.where, window, own := np.empty(part.size, part.dtype))
            out[:] = own

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * self.ndim)
        spans, rest = zip(*map(_covering, keys, self.shape), strict=False)
        with serial():
            return load([self.section(spans)])[0][rest]

    def __dask_tokenize__(self) -> object:
        return pickle.dumps(self)


class StoredArray(StoredSamples):
    """A nodal array made of parts, narrowed to `channels`, positions in the files."""

    ndim = 2

    def __init__(
        self, parts: Sequence[Part], dtype: np.dtype, axis: int, channels: range | np.ndarray
    ) -> None:
        super().__init__(parts, dtype)
        self.axis, self.channels = axis, channels

    @property
    def shape(self) -> tuple[int, ...]:
        return self._ordered(self.bounds[-1], len(self.channels))

    def section(self, spans: Sequence[slice]) -> StoredArray:
        window, channels = self._ordered(*spans)
        parts = self.parts_in(window.start, window.stop)
        return StoredArray(parts, self.dtype, self.axis, self.channels[channels])

    def fill(self, file: File, part: Part, out: np.ndarray) -> None:
        stop, channels = part.first + part.size, self.channels
        if isinstance(channels, range) and channels.step == 1 and part.dtype == out.dtype:
            if channels:
                span = slice(channels.start, channels.stop)
                part.read(file, part.where, slice(part.first, stop), span, out)
            return
        # Scattered channels: read each group of near ones as a block, and pick from it.
        positions = np.asarray(channels)
        order = positions.argsort()
        for group in np.split(order, np.flatnonzero(np.diff(positions[order]) > _NEAR) + 1):
            low, high = int(positions[group[0]]), int(positions[group[-1]]) + 1
            step = max(_LEAST_SHARE * 8 // (high - low), 1)
            for first in range(part.first, stop, step):
                window = slice(first, min(first + step, stop))
                block = np.empty(self._ordered(window.stop - first, high - low), part.dtype)
                part.read(file, part.where, window, slice(low, high), block)
                rows = slice(first - part.first, window.stop - part.first)
                out[self._ordered(rows, group)] = block.take(positions[group] - low, 1 - self.axis)

    def _ordered(self, time: Any, channel: Any) -> tuple[Any, Any]:
        return (channel, time) if self.axis else (time, channel)


def load(arrays: Sequence[StoredSamples]) -> list[np.ndarray]:
    """Read arrays into memory on all cores, opening each file as seldom as possible."""
    outputs = [np.empty(array.shape, array.dtype) for array in arrays]
    total = sum(out.size for out in outputs)
    share = max(total // (2 * core_count()), _LEAST_SHARE)
    jobs: list[list[tuple[StoredSamples, Part, np.ndarray]]] = []
    room: dict[int, tuple[int, int]] = {}  # for each source: its latest job, and that job's size
    for array, out in zip(arrays, outputs, strict=True):
        width = out.size // max(array.bounds[-1], 1)
        for whole, position in zip(array.parts, array.bounds, strict=False):
            is_split = whole.windowed and whole.samples is None
            step = max(-(-whole.size // max(round(whole.size * width / share), 1)), 1)
            for first in range(0, whole.size, step if is_split else max(whole.size, 1)):
                part = whole.cut(first, min(first + step, whole.size)) if is_split else whole
                span = slice(position + first, position + first + part.size)
                target = out[(slice(None),) * array.axis + (span,)]
                if not target.size:
                    continue
                if part.samples is not None:
                    target[...] = part.samples[part.first : part.first + part.size]
                    continue
                number, size = room.get(id(part.source), (-1, 0))
                if number < 0 or (part.windowed and size + target.size > share):
                    number, size = len(jobs), 0
                    jobs.append([])
                jobs[number].append((array, part, target))
                room[id(part.source)] = number, size + target.size

    def run(job: list[tuple[StoredSamples, Part, np.ndarray]]) -> None:
        with job[0][1].source.open() as file:
            for array, part, target in job:
                array.fill(file, part, target)

    # Small files are mostly Python's work, which threads would only fight over.
    run_all(run, jobs, total if total > 20_000 * len(jobs) else 0)
    return outputs


def lazy(array: StoredSamples, chunks: Sequence[Any]) -> Any:
    """Make a dask array. Along each axis, give "auto", -1, a chunk size, or all the sizes."""
    from dask.array.core import getter
    from dask.base import tokenize
    from dask.task_spec import DataNode, Task

    edges = [_edges(array, axis, chunks) for axis in range(array.ndim)]
    name = f"read-{tokenize(array, edges)}"
    spans = [[slice(*pair) for pair in itertools.pairwise(along)] for along in edges]
    everything = (slice(None),) * array.ndim
    tasks = {}
    for index in itertools.product(*(range(len(along)) for along in spans)):
        section = array.section([along[i] for along, i in zip(spans, index, strict=True)])
        key = (name, *index)
        tasks[key] = Task(key, getter, DataNode(None, section), everything, _data_producer=True)
    sizes = tuple(tuple(span.stop - span.start for span in along) for along in spans)
    return new_array(name, tasks, sizes, array.dtype)


def _edges(array: StoredSamples, axis: int, chunks: Sequence[Any]) -> list[int]:
    size, wanted = array.shape[axis], chunks[axis]
    if isinstance(wanted, tuple | list) and sum(wanted) == size:
        return [0, *itertools.accumulate(wanted)]
    if wanted == "auto" and axis == array.axis:
        return _automatic_edges(array)
    if wanted in ("auto", -1, None):
        return [0, size]
    if not isinstance(wanted, int | np.integer) or wanted < 1:
        raise SeisValueError(f"chunks must be 'auto', -1 or a number of samples, not {wanted!r}.")
    return [*range(0, max(size, 1), wanted), size]


def _automatic_edges(array: StoredSamples) -> list[int]:
    """Cut between files where that is possible, so that each is decoded by one task."""
    size = array.bounds[-1]
    row = math.prod(array.shape) // max(size, 1) * max(array.dtype.itemsize, 4)  # float32 follows
    target = max(get_options().chunk_bytes, min(size * row // _MANY_CHUNKS, _LARGEST_CHUNK_BYTES))
    most = max(target // max(row, 1), 1)
    edges = [0]
    for part, (first, stop) in zip(array.parts, itertools.pairwise(array.bounds), strict=True):
        if stop - edges[-1] > most and first - edges[-1] > most // 4:
            edges.append(first)
        if part.windowed and (count := round((stop - edges[-1]) / most)) > 1:
            begin = edges[-1]
            edges += [begin + (stop - begin) * i // count for i in range(1, count)]
    return [*edges, size]


def _covering(key: Any, size: int) -> tuple[slice, Any]:
    """Split an index into the span that it needs, and the index within that span."""
    if isinstance(key, slice):
        chosen = range(size)[key]
        low, high = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
        return slice(low, high + 1), slice(None, None, chosen.step)
    positions = np.arange(size)[key] if np.ndim(key) else range(size)[key]
    if not np.size(positions):
        return slice(0, 0), positions
    low = int(np.min(positions))
    return slice(low, int(np.max(positions)) + 1), positions - low
