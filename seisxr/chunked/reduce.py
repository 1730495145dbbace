"""Statistics of whole channels, from parts that are found chunk by chunk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seisxr.chunked.joining import compute_all
from seisxr.chunked.pieces import Integers, Ranges, Segments, make_pieces, segment_pieces
from seisxr.chunked.plan import Held, Plan, for_kernels

Result = TypeVar("Result")


class Summary:
    """A statistic of a step's whole input, as float64 (rows, channel)."""

    def rows(self, segments: Segments) -> int:
        """Count the rows that `conclude` gives."""
        raise NotImplementedError

    def edges(self, source: Plan) -> Integers:
        """Give the edges between the chunks that are summed up one by one."""
        return source.edges

    def of_pieces(self, block: np.ndarray, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        """Give the part of one chunk, as (any, channel). Its pieces are `segment_pieces`."""
        raise NotImplementedError

    def combine(self, *parts: np.ndarray) -> np.ndarray:
        """Make one part of consecutive ones."""
        return np.sum(parts, axis=0)

    def conclude(self, total: np.ndarray, segments: Segments) -> np.ndarray:
        """Turn the part of all chunks into the statistic."""
        raise NotImplementedError

    def of_chunk(self, block: np.ndarray, first: int, segments: Segments) -> np.ndarray:
        """Give the part of the chunk that begins at the position `first`."""
        pieces = segment_pieces(segments, Ranges.of(first, first + len(block)))
        pieces["src"] = pieces["dst"]
        return self.of_pieces(for_kernels(block), pieces, segments)

    def of_all(self, source: Held, segments: Segments) -> np.ndarray:
        """Give the statistic of samples in memory."""
        pairs = itertools.pairwise(self.edges(source).tolist())
        parts = [self.of_chunk(source.run(first, stop), first, segments) for first, stop in pairs]
        return self.conclude(self.combine(*parts), segments)


@dataclass(frozen=True)
class Mean(Summary):
    """The mean of each recording's finite samples, or 0 if it has none."""

    def rows(self, segments: Segments) -> int:
        return len(segments.counts)

    def of_pieces(self, block: np.ndarray, pieces: np.ndarray, segments: Segments) -> np.ndarray:
        from seisxr.kernels import trend

        places = {name: pieces[name] for name in ("src", "dst", "n_dst")}
        level = make_pieces(**places, x=0.0, dx=0.0, fit=pieces["owner"])
        return trend.sums(block, level, degree=0, fits=len(segments.counts))

    def conclude(self, total: np.ndarray, segments: Segments) -> np.ndarray:
        return total[::2] / np.maximum(total[1::2], 1)


def map_chunks(
    functions: Sequence[Callable[[np.ndarray, int, slice], Result]], plans: Sequence[Plan]
) -> list[list[list[Result]]]:
    """Call ``function(block, first, columns)`` now on each chunk of its plan, in one graph.

    `first` is the position of the block's first sample. A plan's results are listed by chunk
    along time, and then along the channels.
    """
    results: list[list[list[Result]]] = [[] for _ in plans]
    ready = [number for number, plan in enumerate(plans) if not plan.is_lazy]
    for number, block in zip(ready, compute_all([plans[n] for n in ready]), strict=True):
        results[number] = [[functions[number](block, 0, slice(0, block.shape[1]))]]
    lazy = [number for number, plan in enumerate(plans) if plan.is_lazy]
    if lazy:
        from seisxr.chunked import graph, schedule

        shared = graph.sharing([plans[number] for number in lazy])
        pairs = zip(lazy, shared, strict=True)
        arrays = [graph.objects_of(functions[number], plan) for number, plan in pairs]
        for number, own in zip(lazy, schedule.run(arrays), strict=True):
            results[number] = own
    return results
