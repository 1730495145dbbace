"""Steps that need a whole segment at once, such as a Fourier transform.

A segment beyond the memory budget is cut into windows. Each is extended on both sides by an eighth
of the budget, whose outer half fades to the channel's mean, and that margin is discarded
afterwards. The windows follow from the array's shape alone, so chunks never change the answer.

Windows are exact for an operation whose impulse response is shorter than half the margin. For
the Hilbert transform, whose response never ends, the error is under 1e-5 of the amplitude at
periods up to a hundredth of the margin, for a segment with tapered ends. The margin is at least
65,536 samples.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from seisxr.chunked.overlap import Step, Stepped
from seisxr.chunked.pieces import Integers, Ranges, Segments, make_pieces, spread
from seisxr.chunked.plan import Plan
from seisxr.chunked.reduce import Mean, Summary
from seisxr.kernels.threads import run_all

# transform(samples, means): float64 (time, channel), finite and its own to overwrite, and the
# mean of each column; for a window, that of the whole channel. It gives an array of that shape.
Transform = Callable[[np.ndarray, np.ndarray], np.ndarray]

LONGEST = 20_000_000  # samples of one channel transformed at once: over a day at 200 Hz
SHORTEST = 1 << 19  # the least that this limit falls to, however many channels there are
ARRAY_BUDGET = 1 << 28  # samples of all channels, which dask holds to turn chunks into rows
_BATCH = 1 << 19  # samples of short channels that are transformed together


@dataclass(frozen=True)
class Windowed(Step):
    """A step whose pieces are whole segments, or windows of equal size in a long one."""

    limit: int  # samples in a window, with its margins

    is_costly = True

    def windows(self, segments: Segments) -> np.ndarray:
        """Give the pieces of all the output."""
        margin = self.limit // 8
        sizes = segments.sizes
        counts = np.where(sizes > self.limit, -(-sizes // (self.limit - 2 * margin)), 1)
        numbers = spread(np.zeros_like(counts), counts)
        length = sizes.repeat(counts)
        first = length * numbers // counts.repeat(counts)
        stop = length * (numbers + 1) // counts.repeat(counts)
        before = np.minimum(first, margin)
        after = np.minimum(length - stop, margin)
        dst = segments.bounds[:-1].repeat(counts) + first
        return make_pieces(
            src=dst - before,
            n_src=before + stop - first + after,
            dst=dst,
            n_dst=stop - first,
            skip=before,
            owner=segments.owners.repeat(counts),
        )

    def covering(self, segments: Segments, ranges: Ranges) -> Ranges:
        return ranges.widened(np.append(self.windows(segments)["dst"], segments.bounds[-1]))

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        windows = self.windows(segments)
        numbers, parts = ranges.cut(np.append(windows["dst"], segments.bounds[-1]))
        pieces = windows[numbers]
        pieces["dst"] = parts.offsets
        return pieces

    def edges(self, segments: Segments, source: Plan) -> Integers:
        """Move each edge to the end of the window that it falls in, and part long segments."""
        windows = self.windows(segments)
        ends = np.append(windows["dst"], source.size)
        partial = np.flatnonzero(windows["n_src"] > windows["n_dst"])
        return ends[np.unique(np.r_[ends.searchsorted(source.edges), partial, partial + 1])]


@dataclass(frozen=True)
class Transformed(Windowed):
    """Transforms each channel by itself. NaN stays NaN, and acts as a gap."""

    transforms: tuple[Transform, ...]  # one for each recording of a batch
    is_windowed: bool

    most_values = 1 << 23

    @property
    def summary(self) -> Summary | None:
        return Mean() if self.is_windowed else None

    @property
    def kind(self) -> Hashable:
        return Transformed, self.dtype, self.limit, self.is_windowed

    @classmethod
    def joined(cls, steps: Sequence[Self]) -> Self:
        transforms = tuple(step.transforms[0] for step in steps)
        return dataclasses.replace(steps[0], transforms=transforms)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        def work(job: tuple[tuple[int, ...], slice]) -> None:
            (src, n_src, dst, n_dst, skip, owner), columns = job
            samples = np.array(block[src : src + n_src, columns], np.float64, order="F")
            means = None
            if n_src > n_dst:
                means = values[owner, columns]
                fade(samples[: skip // 2], means)
                fade(samples[::-1][: (n_src - n_dst - skip) // 2], means)
            result = _around_nan(self.transforms[owner], samples, means)
            out[dst : dst + n_dst, columns] = result[skip : skip + n_dst]

        jobs = []
        for piece in pieces.tolist():
            width = max(_BATCH // piece[1], 1)
            jobs += [(piece, slice(i, i + width)) for i in range(0, block.shape[1], width)]
        run_all(work, jobs, out.size)


def transformed(transform: Transform, source: Plan, segments: Segments, dtype: np.dtype) -> Plan:
    """Transform each segment. `transform` is a module-level function, or a `partial` of one."""
    limit = min(max(ARRAY_BUDGET // source.width, SHORTEST), LONGEST)
    is_windowed = source.size > limit and bool(segments.sizes.max() > limit)
    step = Transformed(dtype, limit, (transform,), is_windowed)
    return Stepped(step, source, segments, source.size)


def fade(margin: np.ndarray, means: np.ndarray) -> None:
    """Blend the margin of a window, in place, from `means` at its start into its samples."""
    weights = np.sin(np.linspace(0, np.pi / 2, len(margin), endpoint=False))[:, None] ** 2
    with np.errstate(invalid="ignore"):
        margin[:] = (margin - means) * weights + means


def _around_nan(transform: Transform, samples: np.ndarray, means: np.ndarray | None) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        own = samples.mean(axis=0)
    if np.isfinite(own).all():
        return transform(samples, own if means is None else means)
    result = np.full_like(samples, np.nan)
    for number in range(samples.shape[1]):
        column = slice(number, number + 1)
        finite = np.isfinite(samples[:, number])
        runs = np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)
        for first, stop in runs.tolist():
            run = samples[first:stop, column]
            mean = run.mean(axis=0) if means is None else means[column]
            result[first:stop, column] = transform(run, mean)
    return result
