"""The chunk combinators. They are why chunks never change an answer.

An operation describes its work as a table of *pieces*. A piece makes ``n_dst`` output samples,
from position ``dst``, out of ``n_src`` input samples from position ``src``; it lies within one
segment and one output chunk. A kernel, ``kernel(block, pieces, out)``, does that for contiguous
(time, channel) arrays. In memory it is called once. With dask, each task gets the input that
its pieces name, and pieces that count from the start of that input and of its own output.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seisxr.kernels.threads import serial
from seisxr.model.channel import is_lazy
from seisxr.model.datasets import join_samples
from seisxr.model.graphs import STATISTIC, compute_again, new_array
from seisxr.model.time.timeline import Integers, Timeline

Kernel = Callable[..., Any]

_FAN_IN = 32  # partial sums that one task adds
_JOINED_BYTES = 64 << 20
_STRIP = 256  # channels


def chunk_edges(data: Any, axis: int, least: int = 1) -> Integers:
    """Give the edges of the chunks along time, joining chunks shorter than `least` samples."""
    size = data.shape[axis]
    if not is_lazy(data):
        return np.array([0, size])
    edges = [0]
    for edge in itertools.accumulate(data.chunks[axis]):
        if edge - edges[-1] >= least and size - edge >= least:
            edges.append(edge)
    return np.array([*edges, size])


def cut(bounds: Integers, edges: Integers) -> tuple[Integers, Integers, Integers]:
    """Cut segments at chunk edges. Give each piece's segment, offset in it, and size."""
    cuts = np.union1d(bounds, edges)
    segments = bounds.searchsorted(cuts[:-1], side="right") - 1
    return segments, cuts[:-1] - bounds[segments], np.diff(cuts)


def make_pieces(**columns: Any) -> np.ndarray:
    """Make the table: ``src``, ``n_src``, ``dst``, ``n_dst`` and whatever the kernel needs."""
    arrays = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
    pieces = np.empty(len(arrays["dst"]), [(name, a.dtype) for name, a in arrays.items()])
    for name, array in arrays.items():
        pieces[name] = array
    return pieces


def segment_pieces(timeline: Timeline, edges: Integers, reach: int = 0) -> np.ndarray:
    """Give the pieces of an operation that keeps the times, and looks `reach` samples each way.

    ``skip`` is the input before the first output. ``offset`` is that output's place in its
    segment, and ``length`` the segment's size.
    """
    segments, offsets, sizes = cut(timeline.bounds, edges)
    dst, lengths = timeline.bounds[segments] + offsets, timeline.sizes[segments]
    skip, after = np.minimum(offsets, reach), np.minimum(lengths - offsets - sizes, reach)
    source = {"src": dst - skip, "n_src": skip + sizes + after, "skip": skip}
    return make_pieces(**source, dst=dst, n_dst=sizes, offset=offsets, length=lengths)


def map_pieces(
    kernel: Kernel,
    data: Any,
    axis: int,
    pieces: np.ndarray,
    edges: Integers,
    dtype: Any,
    statistic: Any = None,
    *,
    mixes_channels: bool = False,
) -> Any:
    """Run `kernel` to make an array whose chunks along `axis` have the given `edges`.

    `pieces` must be in order of chunk. A `statistic` from `reduce_pieces` reaches the kernel
    as a fourth argument, of shape (values, channel). Unless the kernel `mixes_channels`, it may
    get a chunk's channels a few at a time.
    """
    if not is_lazy(data):
        return _apply(kernel, axis, dtype, int(edges[-1]), pieces, data, statistic)
    from dask.base import tokenize
    from dask.task_spec import Task, TaskRef

    if statistic is not None:
        data = compute_again(data, after=statistic)
    inputs = (data.name, getattr(statistic, "name", None))
    token = tokenize(kernel, inputs, axis, pieces.tobytes(), edges, dtype, mixes_channels)
    name = f"{kernel_name(kernel)}-{token}"
    sizes = np.diff(edges).tolist()
    call = partial(_apply_to_parts if mixes_channels else _apply_in_strips, kernel, axis, dtype)
    tasks: dict[Any, Any] = {}
    for key, own, parts in chunk_inputs(name, data, axis, pieces, edges, tasks):
        fit = None if statistic is None else TaskRef(_along(key, statistic.name, axis, 0))
        tasks[key] = Task(key, call, sizes[key[1 + axis]], own, fit, *parts)
    chunks = _replaced(data.chunks, axis, tuple(sizes))
    return new_array(name, tasks, chunks, dtype, [data] + [statistic] * (statistic is not None))


def reduce_pieces(
    kernel: Kernel,
    finish: Kernel,
    data: Any,
    axis: int,
    pieces: np.ndarray,
    edges: Integers,
    count: int,
) -> Any:
    """Find `count` float64 values for each channel, which take the place of the time axis.

    ``kernel(block, pieces)`` gives sums of shape (any, channel). They are added over the chunks
    in a tree, and ``finish(totals)`` turns them into shape (count, channel).
    """
    if not is_lazy(data):
        return _finish(finish, axis, data.shape, kernel(as_columns(data, axis), pieces))
    from dask.base import tokenize
    from dask.task_spec import Task, TaskRef

    token = tokenize(kernel, finish, data.name, axis, pieces.tobytes(), edges)
    name, call = f"{STATISTIC}-{token}", partial(_sum_parts, kernel, axis)
    tasks: dict[Any, Any] = {}
    columns: dict[Any, list[Any]] = {}
    for key, own, parts in chunk_inputs(f"sums-{token}", data, axis, pieces, edges, tasks):
        tasks[key] = Task(key, call, own, *parts)
        columns.setdefault(_along(key, name, axis, 0), []).append(key)
    for result, keys in columns.items():
        total = add_up(tasks, keys, f"total-{token}", _FAN_IN)
        shape = [sizes[i] for sizes, i in zip(data.chunks, result[1:], strict=True)]
        tasks[result] = Task(result, partial(_finish, finish, axis, shape), TaskRef(total))
    return new_array(name, tasks, _replaced(data.chunks, axis, (count,)), np.float64, [data])


def chunk_inputs(
    name: str, data: Any, axis: int, pieces: np.ndarray, edges: Integers, tasks: dict[Any, Any]
) -> Any:
    """Yield each output chunk's key, its own pieces, and the parts of its input.

    A small part of a neighbouring chunk gets a task, added to `tasks`, so that the neighbour
    need not be kept or sent whole.
    """
    from dask.task_spec import Task, TaskRef

    sizes = data.chunks[axis]
    others = [range(n) for n in _replaced(data.numblocks, axis, 1)]
    columns = [(index[:axis], index[axis + 1 :]) for index in itertools.product(*others)]
    source, edge_name = data.name, f"edge-{name}"
    for number, own, spans in _plan_chunks(pieces, edges, np.cumsum([0, *sizes])):
        for left, right in columns:
            parts: list[Any] = []
            for chunk, first, stop in spans:
                part: Any = TaskRef((source, *left, chunk, *right))
                if 2 * (stop - first) < sizes[chunk]:
                    key = (edge_name, len(tasks))
                    tasks[key] = Task(key, _copy_part, part, axis, first, stop)
                    part = TaskRef(key)
                elif stop - first < sizes[chunk]:
                    part = Task(None, _part, part, axis, first, stop)
                parts.append(part)
            yield (name, *left, number, *right), own, parts


def alone(function: Kernel, *arguments: Any) -> Any:
    """Call a function as a dask task, which keeps to its own thread."""
    with serial():
        return function(*arguments)


def add_up(tasks: dict[Any, Any], keys: list[Any], name: str, fan_in: int) -> Any:
    """Put a tree of sums over `keys` among `tasks`, and give the key of the total."""
    from dask.task_spec import Task, TaskRef

    while len(keys) > 1:
        groups = [keys[first : first + fan_in] for first in range(0, len(keys), fan_in)]
        keys = [(name, len(tasks) + number) for number in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            tasks[key] = Task(key, _total, *map(TaskRef, group))
    return keys[0]


def as_columns(block: np.ndarray, axis: int) -> np.ndarray:
    """View any array as contiguous (time, channel), copying only if it must."""
    moved = np.moveaxis(np.asarray(block), axis, 0)
    columns = moved.reshape(len(moved), math.prod(moved.shape[1:]))
    if columns.dtype == np.float16 or columns.dtype == bool or not columns.dtype.isnative:
        return columns.astype(np.float64)  # numba cannot read these
    return columns if columns.flags.forc else columns.copy(order="K")


def kernel_name(kernel: Kernel) -> str:
    """Name the tasks that run a kernel."""
    return getattr(kernel, "func", kernel).__name__.strip("_")


def _plan_chunks(pieces: np.ndarray, edges: Integers, inputs: Integers) -> Any:
    """Yield each output chunk's number, its own pieces, and (input chunk, first, stop) spans."""
    chunk = edges.searchsorted(pieces["dst"], side="right") - 1
    heads = chunk.searchsorted(np.arange(len(edges)))
    ends = pieces["src"] + pieces["n_src"]
    position = np.r_[0, pieces["n_src"].cumsum()]
    own = pieces.copy()
    own["src"] = position[:-1] - position[heads[chunk]]
    own["dst"] -= edges[chunk]

    # Pieces that follow each other in the input share a range, which may cross input chunks.
    fresh = np.ones(len(pieces) + 1, bool)
    fresh[1:-1] = (pieces["src"][1:] != ends[:-1]) | (np.diff(chunk) != 0)
    begins, stops, owners = pieces["src"][fresh[:-1]], ends[fresh[1:]], chunk[fresh[:-1]]
    lows, highs = inputs.searchsorted(begins, side="right") - 1, inputs.searchsorted(stops)
    spans: list[list[tuple[int, int, int]]] = [[] for _ in range(len(edges) - 1)]
    at = inputs.tolist()
    ranges = zip(*(column.tolist() for column in (owners, begins, stops, lows, highs)), strict=True)
    for owner, begin, stop, low, high in ranges:
        spans[owner] += [
            (i, max(begin, at[i]) - at[i], min(stop, at[i + 1]) - at[i]) for i in range(low, high)
        ]
    for number, (first, stop) in enumerate(itertools.pairwise(heads.tolist())):
        # A chunk that is all fill still needs the shape of the other dimensions.
        yield number, own[first:stop], spans[number] or [(0, 0, 0)]


def _apply(
    kernel: Kernel,
    axis: int,
    dtype: Any,
    size: int,
    pieces: np.ndarray,
    block: np.ndarray,
    statistic: np.ndarray | None,
) -> np.ndarray:
    columns = as_columns(block, axis)
    out = np.empty((size, columns.shape[1]), dtype, "F" if columns.flags.f_contiguous else "C")
    if out.size:
        kernel(columns, pieces, out, *([] if statistic is None else [as_columns(statistic, axis)]))
    return _from_columns(out, axis, block.shape)


def _apply_to_parts(
    kernel: Kernel, axis: int, dtype: Any, size: int, pieces: np.ndarray, fit: Any, *parts: Any
) -> np.ndarray:
    return alone(_apply, kernel, axis, dtype, size, pieces, join_samples(parts, axis), fit)


def _apply_in_strips(
    kernel: Kernel, axis: int, dtype: Any, size: int, pieces: np.ndarray, fit: Any, *parts: Any
) -> np.ndarray:
    """Join a wide chunk to its neighbours a strip of channels at a time, to save memory."""
    first, across = parts[0], 1 - axis
    is_large = len(parts) > 1 and sum(part.nbytes for part in parts) > _JOINED_BYTES
    if not (is_large and first.ndim == 2 and first.shape[across] > _STRIP):
        return _apply_to_parts(kernel, axis, dtype, size, pieces, fit, *parts)
    out = np.empty(_replaced(first.shape, axis, size), dtype, "F" if np.isfortran(first) else "C")
    for begin in range(0, first.shape[across], _STRIP):
        own = [a if a is None else _part(a, across, begin, begin + _STRIP) for a in (fit, *parts)]
        strip = _apply_to_parts(kernel, axis, dtype, size, pieces, *own)
        _part(out, across, begin, begin + _STRIP)[...] = strip
    return out


def _sum_parts(kernel: Kernel, axis: int, pieces: np.ndarray, *parts: Any) -> np.ndarray:
    return alone(kernel, as_columns(join_samples(parts, axis), axis), pieces)


def _total(*sums: np.ndarray) -> np.ndarray:
    return np.sum(sums, axis=0)


def _finish(finish: Kernel, axis: int, shape: Any, totals: np.ndarray) -> np.ndarray:
    return _from_columns(finish(totals), axis, shape)


def _from_columns(columns: np.ndarray, axis: int, shape: Any) -> np.ndarray:
    return np.moveaxis(columns.reshape(len(columns), *shape[:axis], *shape[axis + 1 :]), 0, axis)


def _part(block: np.ndarray, axis: int, first: int, stop: int) -> np.ndarray:
    return block[(slice(None),) * axis + (slice(first, stop),)]


def _copy_part(block: np.ndarray, axis: int, first: int, stop: int) -> np.ndarray:
    return _part(block, axis, first, stop).copy(order="K")


def _along(key: tuple[Any, ...], name: str, axis: int, number: int) -> tuple[Any, ...]:
    return (name, *key[1 : 1 + axis], number, *key[2 + axis :])


def _replaced(items: tuple[Any, ...], axis: int, item: Any) -> tuple[Any, ...]:
    return (*items[:axis], item, *items[axis + 1 :])
