"""Run one computation on 16 stretches of signal at once.

A *job* is a window of one channel. The channels of an array fill the lanes side by side; a
single long channel is cut into overlapping windows that do. A kernel copies its jobs into a
float64 buffer with a row for each time step, works on whole rows, and copies the result out.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from seisxr.kernels.simd import WIDTH, kernel, load, muladd, store
from seisxr.kernels.threads import core_count, run_all

# The columns of a job. SRC and DST index the flat arrays. The input window starts at buffer row
# ROW_IN, and the output is taken from row ROW_OUT on. Jobs of a batch share their GROUP.
SRC, N_SRC, ROW_IN, DST, N_DST, ROW_OUT, GROUP = range(7)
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


@kernel
def side_by_side(batch: np.ndarray) -> bool:
    """Tell whether a batch is the same window of 16 channels that are adjacent in memory."""
    if len(batch) < WIDTH:
        return False
    for lane in range(1, WIDTH):
        for column in range(GROUP):
            if batch[lane, column] != batch[0, column] + lane * (column in (SRC, DST)):
                return False
    return True


@kernel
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
    for lane in range(1 if adjacent else len(batch)):
        row = batch[lane, ROW_IN]
        origin = batch[lane, SRC] - row * step
        rows = range(max(first, row), min(stop, row + batch[lane, N_SRC]))
        if adjacent:
            for t in rows:
                store(buffer, t * WIDTH, load(values, origin + t * step))
        else:
            for t in rows:  # unsigned, so that numba does not test for a negative index
                buffer[np.uint64(t * WIDTH + lane)] = values[np.uint64(origin + t * step)]


@kernel
def scatter(
    values: np.ndarray,
    step: int,
    batch: np.ndarray,
    adjacent: bool,
    buffer: np.ndarray,
    first: int,
    stop: int,
    scale: float,
    offsets: np.ndarray,
) -> None:
    """Copy rows `first` to `stop`, times `scale` plus each lane's offset, to the output."""
    for lane in range(1 if adjacent else len(batch)):
        row = batch[lane, ROW_OUT]
        origin = batch[lane, DST] - row * step
        rows = range(max(first, row), min(stop, row + batch[lane, N_DST]))
        if adjacent:
            shift = load(offsets, 0)
            for t in rows:
                store(values, origin + t * step, muladd(scale, load(buffer, t * WIDTH), shift))
        else:
            offset = offsets[lane]
            for t in rows:
                value = buffer[np.uint64(t * WIDTH + lane)]
                values[np.uint64(origin + t * step)] = scale * value + offset
