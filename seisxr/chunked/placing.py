"""Building samples from runs of others: the step behind merging and filling."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from seisxr.chunked.overlap import Step, stepped
from seisxr.chunked.pieces import Integers, Ranges, Segments, finer, make_pieces, spread
from seisxr.chunked.plan import LARGE, Plan
from seisxr.chunked.reduce import Mean, Summary

Filler = Literal["mean"] | float | None


@dataclass(frozen=True, eq=False)
class Place(Step):
    """Copies runs to their places. Each recording of a batch also has a run of fill, first."""

    runs: np.ndarray  # src, dst, n_dst, owner; a run of fill has no n_src
    sizes: tuple[int, int]  # of the source and of the result
    fill: Filler
    average: bool

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def summary(self) -> Summary | None:
        return Mean() if self.fill == "mean" else None

    @property
    def kind(self) -> Hashable:
        return Place, self.dtype, repr(self.fill), self.average

    @classmethod
    def joined(cls, steps: Sequence[Self]) -> Self:
        runs = np.concatenate([step.runs for step in steps])
        counts = [len(step.runs) for step in steps]
        origins = np.cumsum([(0, 0), *(step.sizes for step in steps)], axis=0)
        runs["src"] += origins[:-1, 0].repeat(counts)
        runs["dst"] += origins[:-1, 1].repeat(counts)
        runs["owner"] = np.arange(len(steps)).repeat(counts)
        return dataclasses.replace(steps[0], runs=runs, sizes=tuple(origins[-1].tolist()))

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        begins = self.runs["dst"]
        ends = begins + self.runs["n_dst"]
        low = ranges.stops.searchsorted(begins, side="right")
        counts = np.maximum(ranges.starts.searchsorted(ends) - low, 0)
        numbers = spread(low, counts)
        pieces = self.runs.repeat(counts)
        first = np.maximum(pieces["dst"], ranges.starts[numbers])
        sizes = np.minimum(ends.repeat(counts), ranges.stops[numbers]) - first
        is_copy = pieces["n_src"] > 0
        pieces["src"] += (first - pieces["dst"]) * is_copy
        pieces["n_src"] = sizes * is_copy
        pieces["dst"] = ranges.locate(first)
        pieces["n_dst"] = sizes
        return pieces

    def edges(self, segments: Segments, source: Plan) -> Integers:
        # Tiny chunks and a long gap must not make a huge graph.
        step = max(int(np.diff(source.edges).max()), LARGE // max(source.width, 1), 1)
        return finer(np.array([0, self.sizes[1]]), step)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for src, n_src, dst, n_dst, owner in pieces.tolist():
            if n_src:
                out[dst : dst + n_dst] = block[src : src + n_src]
            elif self.fill is not None:
                out[dst : dst + n_dst] = values[owner] if self.fill == "mean" else self.fill
        if self.average:
            _average_overlaps(block, pieces[pieces["n_src"] > 0], out)


def placed(
    source: Plan,
    runs: Ranges,
    dst: Integers,
    size: int,
    dtype: np.dtype,
    *,
    fill: Filler = None,
    average: bool = False,
) -> Plan:
    """Copy `runs` of a source to the positions `dst` among `size` samples.

    Where runs meet, the one that comes later in the list wins, or with `average` their finite
    values are averaged. Elsewhere the result is `fill`: a number, or each channel's mean.
    """
    kept = runs.sizes > 0
    table = make_pieces(
        src=np.append(0, runs.starts[kept]),
        n_src=np.append(0, runs.sizes[kept]),
        dst=np.append(0, dst[kept]),
        n_dst=np.append(size, runs.sizes[kept]),
        owner=0,
    )
    step = Place(dtype, table, (source.size, size), fill, average)
    return dataclasses.replace(stepped(step, source), size=size)


def _average_overlaps(block: np.ndarray, pieces: np.ndarray, out: np.ndarray) -> None:
    runs = Ranges(pieces["dst"], pieces["dst"] + pieces["n_dst"])
    cuts = np.union1d(runs.starts, runs.stops)
    low = cuts.searchsorted(runs.starts)
    counts = cuts.searchsorted(runs.stops) - low
    stretches = spread(low, counts)
    order = np.argsort(stretches, kind="stable")
    shifts = (pieces["src"] - runs.starts).repeat(counts)[order]
    heads = stretches[order].searchsorted(np.arange(len(cuts)))
    for stretch in np.flatnonzero(np.diff(heads) > 1):
        first, stop = cuts[stretch : stretch + 2]
        # Averaging differences from one of the values keeps equal values exactly as they are.
        base = np.full((stop - first, block.shape[1]), np.nan)
        total = np.zeros(base.shape)
        count = np.zeros(base.shape, np.int32)
        for shift in shifts[heads[stretch] : heads[stretch + 1]]:
            copy = block[shift + first : shift + stop]
            finite = np.isfinite(copy)
            np.copyto(base, copy, where=finite & (count == 0))
            total += np.where(finite, copy - base, 0)
            count += finite
        out[first:stop] = base + total / np.maximum(count, 1)
