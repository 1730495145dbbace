"""Steps with a running state, which carries over the edges of chunks and restarts at gaps.

One pass finds the state that each chunk reaches from rest. That small table gives every chunk its
starting state, so the second pass is parallel and memory stays flat.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.pieces import Integers, Ranges, Segments, make_pieces
from seisxr.chunked.plan import Plan
from seisxr.chunked.reduce import Summary
from seisxr.kernels.threads import run_all

_BATCH = 1 << 17  # samples that are worked on together
_WIDTH = 16  # channels that fill a cache line


@dataclass(frozen=True)
class Scan(Step):
    """A recursion that is linear in its state. A sample that is not finite restarts it."""

    grid: tuple[int, ...]  # see `grid_of`

    is_costly = True
    states: ClassVar[int] = 1  # numbers for each channel

    def advance(self, samples: np.ndarray, state: np.ndarray, out: np.ndarray | None) -> None:
        """Take a (channel, states) `state` through the samples, and fill `out` if there is one."""
        raise NotImplementedError

    def remaining(self, count: int) -> list[float]:
        """Give the share of each number of the state that is left after `count` samples."""
        return [1.0] * self.states

    @property
    def summary(self) -> Summary | None:
        return _StartingStates(self) if self.grid else None

    def covering(self, segments: Segments, ranges: Ranges) -> Ranges:
        return ranges.widened(self._cuts(segments))

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        _, parts = ranges.cut(self._cuts(segments))
        chunks = np.searchsorted(self.grid, parts.starts)
        chunks[np.isin(parts.starts, segments.bounds)] = -1  # it starts from rest
        places = {"src": parts.starts, "n_src": parts.sizes, "dst": parts.offsets}
        return make_pieces(**places, n_dst=parts.sizes, chunk=chunks)

    def edges(self, segments: Segments, source: Plan) -> Integers:
        return np.array(self.grid or (0, source.size))

    def _cuts(self, segments: Segments) -> Integers:
        return np.union1d(segments.bounds, np.array(self.grid, np.int64))

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        def work(job: tuple[tuple[int, ...], slice]) -> None:
            (src, dst, size, chunk), columns = job
            samples = block[src : src + size, columns]
            state = np.zeros((samples.shape[1], self.states))
            if chunk >= 0:
                state += values[self.states * chunk : self.states * (chunk + 1), columns].T
            self.advance(samples, state, out[dst : dst + size, columns])

        rows = pieces[["src", "dst", "n_dst", "chunk"]].tolist()
        jobs = [(row, columns) for row in rows for columns in strips(block, row[2])]
        run_all(work, jobs, out.size)


def grid_of(source: Plan) -> tuple[int, ...]:
    """Give the edges at which a scan of `source` has its states: none if it is one chunk."""
    edges = source.edges.tolist()
    return tuple(edges) if len(edges) > 2 else ()


def strips(block: np.ndarray, length: int) -> list[slice]:
    """Split the channels into sets of which `length` samples stay in the cache."""
    width = max(_BATCH // max(length, 1), 1 if block.flags.f_contiguous else _WIDTH)
    return [slice(first, first + width) for first in range(0, block.shape[1], width)]


@dataclass(frozen=True)
class _StartingStates(Summary):
    scan: Scan

    def rows(self, segments: Segments) -> int:
        return self.scan.states * (len(self.scan.grid) - 1)

    def edges(self, source: Plan) -> Integers:
        return np.array(self.scan.grid)

    def of_pieces(self, block: np.ndarray, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        """Give the final state from rest, and then the share of the starting state in it."""
        samples = block[pieces["src"][-1] :]
        state = np.zeros((block.shape[1], self.scan.states))
        for columns in strips(block, len(samples)):
            self.scan.advance(samples[:, columns], state[columns], None)
        goes_on = np.isfinite(samples).all(axis=0) & (pieces["offset"][-1] > 0)
        return np.concatenate([state.T, np.outer(self.scan.remaining(len(samples)), goes_on)])

    def combine(self, *parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts)

    def conclude(self, total: np.ndarray, segments: Segments) -> np.ndarray:
        chunks = total.reshape(-1, 2, self.scan.states, total.shape[1])
        starts = [np.zeros(chunks.shape[2:])]
        for final, share in chunks[:-1]:
            starts.append(final + share * starts[-1])
        return np.concatenate(starts)
