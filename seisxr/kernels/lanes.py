"""Run one computation on 16 stretches of signal at once.

A *job* is a window of one channel. The channels of an array fill the lanes side by side; a
single long channel is cut into overlapping windows that do. A kernel copies its jobs into a
float64 buffer with a row for each time step, works on whole rows, and copies the result out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.simd import WIDTH, add, gather_square, load, scatter_square, store
from seisxr.kernels.threads import core_count, run_all

# The columns of a job. SRC and DST index the flat arrays. The input window starts at buffer row
# ROW_IN, and the output is taken from row ROW_OUT on. Jobs of a batch share their GROUP.
SRC, N_SRC, ROW_IN, DST, N_DST, ROW_OUT, GROUP = np.arange(
    7
)  # not literals: each would compile anew
TILE = 128  # rows that fit the first-level cache


class Flat:
    """A (time, channel) array as one read-only or writable vector, with its steps."""

    def __init__(self, block: np.ndarray, *, writable: bool = False) -> None:
        self.values = block.ravel(order="K")  # a view: the combinators give contiguous blocks
        self.values.flags.writeable = writable  # one compiled version serves every input
        size, self.channels = block.shape
        time_first = block.flags.c_contiguous
        self.step, self.channel_step = (self.channels, 1) if time_first else (1, size)


def make_jobs(source: Flat, target: Flat, **columns: np.ndarray | int) -> np.ndarray:
    """Give a job for each window and channel, from ``src``, ``n_src`` and so on in samples."""
    names = ("src", "n_src", "row_in", "dst", "n_dst", "row_out", "group")
    windows = np.stack(np.broadcast_arrays(*(columns.get(name, 0) for name in names)), axis=-1)
    windows = windows[np.lexsort((-windows[:, N_SRC], windows[:, GROUP]))]
    jobs = np.repeat(windows[:, None, :], source.channels, axis=1)
    channel = np.arange(source.channels)
    jobs[..., SRC] = jobs[..., SRC] * source.step + channel * source.channel_step
    jobs[..., DST] = jobs[..., DST] * target.step + channel * target.channel_step
    return jobs.reshape(-1, len(names))


def split_windows(sizes: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each size into windows of `length`. Give their owners, offsets and sizes."""
    counts = -(-sizes // length)
    owner = np.repeat(np.arange(len(sizes)), counts)
    offsets = (np.arange(len(owner)) - np.repeat(counts.cumsum() - counts, counts)) * length
    return owner, offsets, np.minimum(sizes[owner] - offsets, length)


def run_batches(function: Callable[[np.ndarray], object], jobs: np.ndarray) -> None:
    """Call `function` on all cores with arrays of the edges between batches of jobs."""
    groups = np.r_[0, np.flatnonzero(np.diff(jobs[:, GROUP])) + 1, len(jobs)]
    owner, offsets, _ = split_windows(np.diff(groups), WIDTH)
    edges = np.r_[groups[owner] + offsets, len(jobs)]
    share = max(len(owner) // (4 * core_count()), 1)
    shares = [edges[first : first + share + 1] for first in range(0, len(owner), share)]
    run_all(function, shares, int(jobs[:, N_SRC].sum()))


def new_buffer(rows: int) -> np.ndarray:
    """Give zeroed rows that start on a cache line."""
    raw = np.zeros(rows * WIDTH + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: rows * WIDTH]


@kernel(inner=True)
def side_by_side(batch: np.ndarray) -> bool:
    """Tell whether a batch is the same window of 16 channels that are adjacent in memory."""
    if len(batch) < WIDTH:
        return False
    for lane in range(1, WIDTH):
        for column in range(GROUP):
            if batch[lane, column] != batch[0, column] + lane * (column == SRC or column == DST):
                return False
    return True


@kernel(inner=True)
def _shared_rows(batch: np.ndarray, row: int, size: int, first: int, stop: int) -> tuple[int, int]:
    """Give those rows from `first` to `stop` that all 16 lanes have, as whole fours."""
    low, high = first, stop if len(batch) == WIDTH else first
    for lane in range(len(batch)):
        low, high = max(low, batch[lane, row]), min(high, batch[lane, row] + batch[lane, size])
    return (low, high - (high - low) % 4) if low < high else (first, first)


@kernel(inner=True)
def _origins(batch: np.ndarray, lane: int, start: int, row: int) -> tuple[int, int, int, int]:
    """Give where row 0 of four lanes would lie in samples that follow each other in memory."""
    return (
        batch[lane, start] - batch[lane, row],
        batch[lane + 1, start] - batch[lane + 1, row],
        batch[lane + 2, start] - batch[lane + 2, row],
        batch[lane + 3, start] - batch[lane + 3, row],
    )


@kernel(inner=True)
def gather(
    values: np.ndarray,
    step: int,
    batch: np.ndarray,
    adjacent: bool,
    buffer: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Copy the input that belongs in rows `first` to `stop` into the buffer."""
    low, high = _shared_rows(batch, ROW_IN, N_SRC, first, stop if step == 1 else first)
    for lane in range(0, WIDTH if low < high else 0, 4):
        origins = _origins(batch, lane, SRC, ROW_IN)
        for t in range(low, high, 4):
            gather_square(values, origins, t, buffer, lane)
    for lane in range(1 if adjacent else len(batch)):
        row = batch[lane, ROW_IN]
        origin = batch[lane, SRC] - row * step
        t, end = max(first, row), min(stop, row + batch[lane, N_SRC])
        while (t := high if t == low else t) < end:
            if adjacent:
                store(buffer, t * WIDTH, load(values, origin + t * step))
            else:  # unsigned, so that numba does not test for a negative index
                buffer[np.uint64(t * WIDTH + lane)] = values[np.uint64(origin + t * step)]
            t += 1


@kernel(inner=True)
def scatter(
    values: np.ndarray,
    step: int,
    batch: np.ndarray,
    adjacent: bool,
    buffer: np.ndarray,
    first: int,
    stop: int,
    offsets: np.ndarray,
) -> None:
    """Copy rows `first` to `stop`, plus each lane's offset, to the output."""
    low, high = _shared_rows(batch, ROW_OUT, N_DST, first, stop if step == 1 else first)
    for lane in range(0, WIDTH if low < high else 0, 4):
        origins = _origins(batch, lane, DST, ROW_OUT)
        for t in range(low, high, 4):
            scatter_square(values, origins, t, buffer, lane, offsets)
    shift = load(offsets, 0)
    for lane in range(1 if adjacent else len(batch)):
        row = batch[lane, ROW_OUT]
        origin = batch[lane, DST] - row * step
        t, end = max(first, row), min(stop, row + batch[lane, N_DST])
        while (t := high if t == low else t) < end:
            if adjacent:
                store(values, origin + t * step, add(load(buffer, t * WIDTH), shift))
            else:
                value = buffer[np.uint64(t * WIDTH + lane)]
                values[np.uint64(origin + t * step)] = value + offsets[lane]
            t += 1
