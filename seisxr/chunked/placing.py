"""Building samples from runs of others: the step behind merging and filling."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from seisxr.chunked.overlap import Step, stepped
from seisxr.chunked.pieces import Integers, Ranges, Segments, finer, make_pieces, spread
from seisxr.chunked.plan import LARGE, Plan
from seisxr.chunked.reduce import Mean, Summary

Filler = Literal["mean", "interpolate"] | float | None


@dataclass(frozen=True, eq=False)
class Place(Step):
    """Copies runs to their places. A recording's run of fill comes first, under the others."""

    runs: np.ndarray  # see `_table`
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
        is_copy = (pieces["n_src"] > 0) & (pieces["steps"] == 0)
        pieces["skip"] = first - pieces["dst"]
        pieces["src"] += pieces["skip"] * is_copy
        pieces["n_src"][is_copy] = sizes[is_copy]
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
        for src, n_src, dst, n_dst, owner, steps, skip in pieces.tolist():
            if steps:
                before, after = block[src : src + 2].astype(float)
                shares = np.arange(skip + 1, skip + 1 + n_dst)[:, None] / steps
                with np.errstate(invalid="ignore"):
                    out[dst : dst + n_dst] = before + shares * (after - before)
            elif n_src:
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
    values are averaged. Elsewhere the result is `fill`: a number, each channel's mean, or a
    straight line. For lines, `dst` rises and the runs reach both ends.
    """
    kept = runs.sizes > 0
    sizes = runs.sizes[kept]
    dst = dst[kept]
    if fill == "interpolate":
        return _interpolated(source, Ranges(runs.starts[kept], runs.stops[kept]), dst, dtype)
    table = np.concatenate(
        [_table([0], 0, [0], size), _table(runs.starts[kept], sizes, dst, sizes)]
    )
    return _with_step(source, Place(dtype, table, (source.size, size), fill, average))


def _table(
    src: ArrayLike, n_src: ArrayLike, dst: ArrayLike, n_dst: ArrayLike, steps: ArrayLike = 0
) -> np.ndarray:
    """List runs. One of fill has no source, and a line takes `steps` between two samples."""
    return make_pieces(src=src, n_src=n_src, dst=dst, n_dst=n_dst, owner=0, steps=steps, skip=0)


def _with_step(source: Plan, step: Place) -> Plan:
    return dataclasses.replace(stepped(step, source), size=step.sizes[1])


def _interpolated(source: Plan, runs: Ranges, dst: Integers, dtype: np.dtype) -> Plan:
    """Close the gaps first, which makes neighbours of the two samples that each line joins."""
    covered = Ranges(dst, dst + runs.sizes).united()
    closed = covered.locate(dst)
    if covered.total != source.size or not np.array_equal(closed, runs.starts):
        source = placed(source, runs, closed, covered.total, dtype)
    missing = covered.starts[1:] - covered.stops[:-1]
    copies = _table(covered.offsets, covered.sizes, covered.starts, covered.sizes)
    lines = _table(covered.offsets[1:] - 1, 2, covered.stops[:-1], missing, missing + 1)
    sizes = (source.size, int(covered.stops[-1]))
    return _with_step(source, Place(dtype, np.concatenate([copies, lines]), sizes, None, False))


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
