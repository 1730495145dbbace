"""Putting segments in order, and resolving the places where they overlap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seisxr.model.timeline import Integers, Timeline
from seisxr.processing.placing import place

_PROBE = 1024  # samples at the start of an overlap that decide whether the clock was off
_TOLERANCE = 1e-6  # of the signal's range: room for the rounding of a change of gain


@dataclass
class _Layout:
    """Where each segment goes, in order of start."""

    src: Integers
    sizes: Integers
    run: Integers  # the gap-free run that it joins
    offset: Integers  # its position in that run
    partner: Integers  # the earlier segment that reaches furthest


def resolve_overlaps(
    data: Any, axis: int, timeline: Timeline, float_dtype: np.dtype, max_shift: int
) -> tuple[Any, Timeline, int]:
    """Give increasing samples and their times, and how many segments were moved in time.

    The new times and dtype depend on the samples that overlap, so those are read now, even
    from lazy data. With ``max_shift == 0`` nothing is read, and overlaps give floats.
    """
    order = np.lexsort((-timeline.sizes, timeline.starts))
    shifts = np.zeros_like(order)
    layout = _lay_out(timeline, order, shifts)
    if max_shift:
        shifts = _clock_errors(data, axis, layout, max_shift)
    if shifts.any():
        layout = _lay_out(timeline, order, shifts)

    heads = np.flatnonzero(np.diff(layout.run, prepend=-1))
    lowest = np.minimum.reduceat(layout.offset, heads)
    sizes = np.maximum.reduceat(layout.offset + layout.sizes, heads) - lowest
    merged = timeline.runs(order[heads], lowest, sizes)
    dst = (merged.bounds[:-1] - lowest)[layout.run] + layout.offset
    overlapping = merged.size < timeline.size
    if overlapping or not np.array_equal(dst, layout.src):
        exact = data.dtype.kind != "f" and max_shift and _all_repeats(data, axis, layout)
        average = overlapping and not exact
        dtype = float_dtype if average else data.dtype
        runs = (layout.src, dst, layout.sizes)
        data = place(data, axis, *runs, merged.size, dtype, fill=None, average=average)
    return data, merged, int(np.count_nonzero(shifts))


def _lay_out(timeline: Timeline, order: Integers, shifts: Integers) -> _Layout:
    ticks, scale = timeline.period.as_integer_ratio()
    starts, sizes = timeline.starts[order].tolist(), timeline.sizes[order].tolist()
    rows: list[tuple[int, int, int]] = []
    moved: list[int] = []
    run, origin, end, furthest = -1, 0, 0, 0
    for number, (start, size, shift) in enumerate(zip(starts, sizes, shifts.tolist(), strict=True)):
        # The nearest sample of the run's grid; exactly half a sample late is still contiguous.
        offset = -((ticks - 2 * scale * (start - origin)) // (2 * ticks))
        if shift:  # it is relative to the partner, which may have been moved itself
            shift += moved[furthest]
        elif moved and moved[furthest] and offset <= end - moved[furthest]:
            shift = moved[furthest]  # what follows a corrected segment has the same clock
        offset += shift
        if run < 0 or offset > end:
            run, origin, end, offset, furthest, shift = run + 1, start, 0, 0, number, 0
        rows.append((run, offset, furthest))
        moved.append(shift)
        if offset + size > end:
            end, furthest = offset + size, number
    return _Layout(timeline.bounds[order], timeline.sizes[order], *np.array(rows).T)


def _overlaps(layout: _Layout) -> tuple[Integers, Integers, Integers]:
    """Give the segments that overlap their partners, where in the partner, and by how much."""
    into = layout.offset - layout.offset[layout.partner]
    counts = np.minimum(layout.sizes[layout.partner] - into, layout.sizes)
    later = np.flatnonzero((counts > 0) & (layout.partner != np.arange(len(counts))))
    return later, into[later], counts[later]


def _gathered(data: Any, axis: int, src: Integers, counts: Integers) -> Any:
    dst = counts.cumsum() - counts
    return place(data, axis, src, dst, counts, int(counts.sum()), data.dtype, fill=None)


def _clock_errors(data: Any, axis: int, layout: _Layout, max_shift: int) -> Integers:
    """Find, for each segment, the shift at which it repeats its partner's samples."""
    shifts = np.zeros_like(layout.sizes)
    later, into, _ = _overlaps(layout)
    if not len(later):
        return shifts
    partner, lead = layout.partner[later], np.minimum(into, max_shift)
    src = np.c_[layout.src[partner] + into - lead, layout.src[later]].ravel()
    counts = np.c_[layout.sizes[partner] - into + lead, layout.sizes[later]].ravel()
    counts = np.minimum(counts, _PROBE)
    probes = np.moveaxis(np.asarray(_gathered(data, axis, src, counts)), axis, 0)
    parts = np.split(probes, counts.cumsum()[:-1])
    trials = sorted(range(-max_shift, max_shift + 1), key=abs)[1:]
    for number, first, old, new in zip(later, lead, parts[::2], parts[1::2], strict=True):
        if not _agree(*_aligned(old, new, first)):
            found = (s for s in trials if _convincing(*_aligned(old, new, first + s)))
            shifts[number] = next(found, 0)
    return shifts


def _aligned(old: np.ndarray, new: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    old, new = old[max(lag, 0) :], new[max(-lag, 0) :]
    old, new = old[: len(new)].astype(np.float64), new[: len(old)].astype(np.float64)
    finite = np.isfinite(old) & np.isfinite(new)
    return old[finite], new[finite]


def _agree(old: np.ndarray, new: np.ndarray) -> bool:
    return not old.size or bool(np.abs(old - new).max() <= _TOLERANCE * np.ptp(old))


def _convincing(old: np.ndarray, new: np.ndarray) -> bool:
    """Tell a repeat from chance: a few counts, or a flat line, match many things."""
    least = 8 if np.array_equal(old, np.rint(old)) else 3
    return int(np.count_nonzero(np.diff(old))) + 1 >= least and _agree(old, new)


def _all_repeats(data: Any, axis: int, layout: _Layout) -> bool:
    later, into, counts = _overlaps(layout)
    if not len(later):
        return True
    if (into < 0).any():  # a corrected segment starts before its partner
        return False
    old = _gathered(data, axis, layout.src[layout.partner[later]] + into, counts)
    return bool((old == _gathered(data, axis, layout.src[later], counts)).all())
