"""The times of a regularly sampled recording, as a table of gap-free segments."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seisxr.chunked.pieces import Integers
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import EARLIEST, LATEST, SECOND, format_time, to_datetime64
from seisxr.model.wording import counted

_BLOCK = 1 << 20  # labels worked on at a time


class Timeline:
    """An immutable table of segments that share one exact rate.

    Sample ``k`` of a segment lies at ``start + floor(phase / q + k * p / q)`` nanoseconds,
    where ``p / q`` is the sampling period in lowest terms. The phase, from 0 to ``q - 1``,
    carries the part of a nanosecond that a slice would otherwise lose, so a slice has exactly
    the labels of its parent. A new segment starts at ``q // 2``, which rounds to the nearest.

    Segments may overlap and come in any order. None is empty.
    """

    def __init__(
        self, rate: Fraction, starts: ArrayLike, sizes: ArrayLike, phases: ArrayLike | None = None
    ) -> None:
        self.rate = rate  # Hz
        self.period, self.fs = _described(rate.numerator, rate.denominator)  # ns, and Hz as a float
        phases = self.period.denominator // 2 if phases is None else phases
        if type(starts) is int and type(sizes) is int and type(phases) is int and sizes:
            self._hold_one(starts, sizes, phases)
            return
        self.starts: Integers = np.array(starts, np.int64, ndmin=1)
        self.sizes: Integers = np.array(sizes, np.int64, ndmin=1)
        self.phases: Integers = np.empty_like(self.starts)
        self.phases[:] = phases
        if not self.sizes.all():
            kept = self.sizes > 0
            self.starts = self.starts[kept]
            self.sizes = self.sizes[kept]
            self.phases = self.phases[kept]
        # Segment i holds the samples from bounds[i] up to bounds[i + 1].
        self.bounds: Integers = np.zeros(len(self.sizes) + 1, np.int64)
        self.sizes.cumsum(out=self.bounds[1:])
        self.size = int(self.bounds[-1])

    def _hold_one(self, start: int, size: int, phase: int) -> None:
        """Make the table of one segment from one array, as thousands of channels need it."""
        row = np.array([start, phase, 0, size], np.int64)
        self.starts = row[:1]
        self.phases = row[1:2]
        self.bounds = row[2:]
        self.sizes = row[3:]
        self.size = size

    @classmethod
    def regular(cls, rate: Fraction, start: int, size: int) -> Timeline:
        """Make one segment, checking that its times fit ``datetime64[ns]``."""
        check_range(rate, start, size)
        return cls(rate, start, size)

    @classmethod
    def stored(
        cls, rate: Fraction, starts: ArrayLike, sizes: ArrayLike, phases: ArrayLike
    ) -> Timeline:
        """Make one from a table in a file, checking all that the other methods rely on."""
        columns = [np.asarray(column) for column in (starts, sizes, phases)]
        if any(c.dtype.kind != "i" or c.shape != (columns[0].size,) for c in columns):
            raise ValueError("the table of segments is not three columns of whole numbers")
        first, counts, parts = (column.tolist() for column in columns)
        period = _period(exact_rate(rate))
        if min(counts, default=0) < 0 or sum(counts) >= 2**63:
            raise ValueError("the size of a segment is impossible")
        if not all(0 <= phase < period.denominator for phase in parts):
            raise ValueError("the phase of a segment is impossible")
        ticks, scale = period.as_integer_ratio()
        ends = (start + count * ticks // scale for start, count in zip(first, counts, strict=True))
        to_datetime64(min(first, default=0))
        to_datetime64(max(ends, default=0))
        return cls(rate, *columns)

    @classmethod
    def concat(cls, timelines: Sequence[Timeline]) -> Timeline:
        """Put timelines of one rate end to end."""
        columns = zip(*((t.starts, t.sizes, t.phases) for t in timelines), strict=True)
        return cls(timelines[0].rate, *map(np.concatenate, columns)).fused()

    def __reduce__(self) -> tuple[Any, ...]:
        return Timeline, (self.rate, self.starts, self.sizes, self.phases)

    def __deepcopy__(self, memo: object) -> Timeline:
        return self

    def __repr__(self) -> str:
        if not self.size:
            return f"{float(self.rate):g} Hz, no samples"
        span = f"{format_time(self.starts.min())} to {format_time(self.ends.max())}"
        return f"{float(self.rate):g} Hz, {self.describe_breaks()}, {span}"

    def describe_breaks(self) -> str:
        """Count gaps and overlaps in words."""
        lengths = self.breaks()[2]
        overlaps = int((lengths < 0).sum())
        return counted({"gap": len(lengths) - overlaps, "overlap": overlaps}) or "no gaps"

    @cached_property
    def ends(self) -> Integers:
        """The time of each segment's last sample."""
        return self.times(slice(None), self.sizes - 1)

    @cached_property
    def increasing(self) -> bool:
        """Whether every sample is later than the one before it."""
        return bool((self.starts[1:] > self.ends[:-1]).all())

    def times(self, segments: Integers | slice | int, offsets: ArrayLike) -> Integers:
        """Give the times of samples, counted from the starts of `segments`."""
        return self._advance(segments, offsets)[0]

    def labels(self, positions: Integers | None = None) -> Integers:
        """Give the times of the samples at `positions`, or of them all."""
        if positions is not None:
            segments = self.segment_of(positions)
            return self.times(segments, positions - self.bounds[segments])
        labels = np.empty(self.size, np.int64)
        for first in range(0, self.size, _BLOCK):
            last = min(first + _BLOCK, self.size)
            labels[first:last] = self.labels(np.arange(first, last))
        return labels

    def segment_of(self, positions: Integers) -> Integers:
        """Give the segment that holds each position."""
        return self.bounds.searchsorted(positions, side="right") - 1

    def count_before(self, times: ArrayLike, segments: Integers | slice = slice(None)) -> Integers:
        """Count the samples of each segment that are earlier than a time."""
        starts = self.starts[segments]
        sizes = self.sizes[segments]
        times = np.clip(times, starts, self.ends[segments] + 1)
        # The float estimate is within a sample; the exact labels settle it.
        count = np.clip(((times - starts) / float(self.period)).astype(np.int64) - 1, 0, sizes)
        for _ in range(3):
            count += (count < sizes) & (self.times(segments, count) < times)
        return count

    def search(self, times: Integers) -> Integers:
        """Count the samples earlier than each time. The timeline must be increasing."""
        if not self.size:
            return np.zeros_like(times)
        segments = np.maximum(self.starts.searchsorted(times, side="right") - 1, 0)
        return self.bounds[segments] + self.count_before(times, segments)

    def within(self, start: int | None, end: int | None) -> tuple[Integers, Integers]:
        """Give, for each segment, the first offset and the count from `start` to `end`."""
        limit = np.iinfo(np.int64).max
        first = np.zeros_like(self.sizes)
        stop = self.sizes
        if start is not None:
            first = self.count_before(max(-limit, min(start, limit)))
        if end is not None:
            stop = self.count_before(max(-limit, min(end + 1, limit)))
        return first, np.maximum(stop - first, 0)

    def runs(self, segments: Integers | slice, offsets: ArrayLike, sizes: ArrayLike) -> Timeline:
        """Make a timeline from runs of consecutive samples, one segment a run."""
        starts, phases = self._advance(segments, offsets)
        return Timeline(self.rate, starts, sizes, phases)

    def part(self, start: int, stop: int, step: int = 1) -> Timeline:
        """Keep every `step`-th sample from position `start` up to `stop`; ``step > 0``."""
        low = max(int(self.bounds.searchsorted(start, side="right")) - 1, 0)
        high = min(int(self.bounds.searchsorted(stop)), len(self.sizes))
        segments = slice(low, max(low, high))
        begins = self.bounds[segments]
        first = np.maximum(begins, start)
        first += (start - first) % step
        sizes = -((first - np.minimum(begins + self.sizes[segments], stop)) // step)
        kept = self.runs(segments, first - begins, np.maximum(sizes, 0))
        return kept if step == 1 else kept.at_rate(self.rate / step, kept.sizes).fused()

    def take(self, positions: Integers) -> Timeline:
        """Keep the samples at `positions`. Those left out become gaps."""
        segments = self.segment_of(positions)
        heads = np.ones(len(positions), bool)
        heads[1:] = (np.diff(positions) != 1) | (np.diff(segments) != 0)
        first = np.flatnonzero(heads)
        offsets = positions[first] - self.bounds[segments[first]]
        return self.runs(segments[first], offsets, np.diff(first, append=len(positions)))

    def at_rate(self, rate: Fraction, sizes: ArrayLike) -> Timeline:
        """Give segments that start at the same times, with another rate and other sizes."""
        old = self.period.denominator
        new = _period(rate).denominator
        if old == 1 and type(sizes) is int:
            return Timeline(rate, self.starts.item(), sizes)
        phases = self.phases.astype(object) * new // old if old > 1 else None
        return Timeline(rate, self.starts, sizes, phases)

    def fused(self) -> Timeline:
        """Join segments that continue each other to within the rounding of a label."""
        if len(self.sizes) < 2:
            return self
        starts, phases = self._advance(slice(None, -1), self.sizes[:-1])
        fraction = (self.phases[1:] - phases) / self.period.denominator
        heads = np.flatnonzero(np.r_[True, np.abs(self.starts[1:] - starts + fraction) >= 1])
        if len(heads) == len(self.sizes):
            return self
        sizes = np.add.reduceat(self.sizes, heads)
        return Timeline(self.rate, self.starts[heads], sizes, self.phases[heads])

    def breaks(self) -> tuple[Integers, Integers, Integers]:
        """List where coverage breaks: the time before, the time after, and the time missing.

        The time missing is negative for an overlap. Segments are taken in order of start.
        """
        order = np.argsort(self.starts, kind="stable")
        starts = self.starts[order]
        ends = self.ends[order]
        covered = np.maximum.accumulate(ends)[:-1]
        overlap_end = np.where(starts[1:] > covered, covered, np.minimum(covered, ends[1:]))
        return covered, starts[1:], starts[1:] - overlap_end - round(self.period)

    def equals(self, other: Timeline) -> bool:
        """Tell whether all labels are equal, without building them where the tables decide."""
        if self is other or self.size != other.size:
            return self is other
        if self.period == other.period:
            # Between two breaks of either table, equal starts and phases mean equal labels.
            heads = np.union1d(self.bounds[:-1], other.bounds[:-1])
            (starts, phases), (other_starts, other_phases) = (
                t._advance(segments := t.segment_of(heads), heads - t.bounds[segments])
                for t in (self, other)
            )
            if not np.array_equal(starts, other_starts):
                return False
            if np.array_equal(phases, other_phases):
                return True
        blocks = (np.arange(i, min(i + _BLOCK, self.size)) for i in range(0, self.size, _BLOCK))
        return all(np.array_equal(self.labels(block), other.labels(block)) for block in blocks)

    def _advance(
        self, segments: Integers | slice | int, offsets: ArrayLike
    ) -> tuple[Integers, Integers]:
        offsets = np.asarray(offsets, np.int64)
        denominator = self.period.denominator
        whole, part = divmod(self.period.numerator, denominator)
        with np.errstate(over="ignore"):
            times = self.starts[segments] + offsets * whole
            if not part:
                return times, np.zeros_like(times)
            # offsets * part may overflow, but the remainder after a close guess cannot, and
            # wrapping arithmetic gets it exactly.
            guess = (offsets * (part / denominator)).astype(np.int64)
            remainder = self.phases[segments] + offsets * part - guess * denominator
        carry, phases = np.divmod(remainder, denominator)
        return times + guess + carry, phases


def check_range(rate: Fraction, start: int, size: int) -> None:
    """Refuse a segment whose times do not fit ``datetime64[ns]``."""
    numerator, denominator = rate.as_integer_ratio()
    for time in (start, start + size * SECOND * denominator // numerator):
        if not EARLIEST <= time <= LATEST:
            to_datetime64(time)  # which explains it


def join_pieces(
    rate: Fraction, pieces: Iterable[tuple[int, int, tuple[int, int]]]
) -> tuple[list[int], Timeline]:
    """Join pieces that are contiguous to half a sample; keep gaps and overlaps.

    Each piece is ``(start, size, drift)``, in order of start. `drift` bounds how far the time
    stamps inside it stray from its own grid (ns). Every stamp is compared with the grid of the
    segment that it would join, so small errors cannot add up.

    Returns the pieces' numbers in the order of their samples, and the timeline.
    """
    ticks, scale = _period(rate).as_integer_ratio()  # integer arithmetic, in 1 / scale ns
    members: list[list[int]] = []
    starts: list[int] = []
    sizes: list[int] = []
    due: dict[int, list[int]] = {}  # segments by the sample period in which they would go on
    for number, (start, size, (early, late)) in enumerate(pieces):
        slot = start * scale // ticks
        for near, segment in ((s, i) for s in (slot, slot - 1, slot + 1) for i in due.get(s, ())):
            error = (start - starts[segment]) * scale - sizes[segment] * ticks
            if -ticks <= 2 * (error + early * scale) and 2 * (error + late * scale) <= ticks:
                due[near].remove(segment)
                break
        else:
            segment = len(starts)
            members.append([])
            starts.append(start)
            sizes.append(0)
        members[segment].append(number)
        sizes[segment] += size
        due.setdefault(starts[segment] * scale // ticks + sizes[segment], []).append(segment)
    return [number for group in members for number in group], Timeline(rate, starts, sizes)


def _period(rate: Fraction) -> Fraction:
    return _described(rate.numerator, rate.denominator)[0]


@lru_cache(maxsize=256)  # by its terms, since a Fraction is slow to hash
def _described(numerator: int, denominator: int) -> tuple[Fraction, float]:
    period = Fraction(SECOND * denominator, numerator)
    return period.limit_denominator(2**60), numerator / denominator  # remainders stay in int64
