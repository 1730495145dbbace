"""Changing the sampling rate, and moving samples to a common grid of times."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from seisxr.chunked.overlap import Step, Stepped
from seisxr.chunked.pieces import Integers, Ranges, Segments, make_pieces
from seisxr.chunked.plan import Plan
from seisxr.chunked.pointwise import scaled
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.notes import call_text, step_note
from seisxr.model.record import Record
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.along import coordinate_for, each_along
from seisxr.processing.operation import each_regular, finish, float_dtype

_LARGEST_STEP = 1024  # the filter grows with the factor, so larger reductions go in stages
_LARGEST_GROWTH = 100_000
_ALIGNING_SPAN = 16  # see `Resample.span`
_PHASES = 1 << 22  # places between two samples at which `align` can start, at least


def resample(
    records: Sequence[Record], fs: float | Fraction | None = None, *, dim: str | None = None
) -> list[Record]:
    """Resample each segment through a filter against aliasing, without shifting it in time.

    Parameters
    ----------
    fs : float or Fraction, optional
        New rate in Hz. Any ratio to the old rate works, and the new rate is exact. By default,
        the lowest rate in the collection.
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time. `fs` then counts samples in a unit of it.

    Returns
    -------
    Same type as the input
        Each segment keeps its first time, and has ``floor(n * fs / old fs)`` samples.

    Notes
    -----
    The filter is a Kaiser-windowed sinc that cuts off at the lower Nyquist frequency. It is
    flat up to 0.8 of that frequency, and 60 dB down from 1.2 of it, so only the top fifth of
    the new band can hold aliases. It reaches ten periods of the lower rate, and NaN spreads as
    far. Beyond its ends, a segment is continued by a line fitted there, so an offset, a drift or
    a slow wave does not ring.

    Examples
    --------
    >>> slower = sx.channel(np.zeros(1000), fs=100).seis.resample(40)
    >>> slower.seis.fs, slower.size
    (40.0, 400)
    """
    if fs is None:
        if any(coordinate_for(record, dim) for record in records):
            raise SeisValueError("Give fs, the new number of samples in a unit of the coordinate.")
        timelines = (record.timeline for record in records)
        fs = min((timeline.rate for timeline in timelines if timeline), default=1)
    rate = exact_rate(fs)
    call = call_text("resample", fs=float(rate))
    recipes: dict[tuple[np.dtype, int, int], tuple[list[Resample], str]] = {}
    dropped: list[str] = []

    def treat(record: Record, timeline: Timeline) -> Record:
        dtype = float_dtype(record)
        key = (dtype, *timeline.rate.as_integer_ratio())
        if key not in recipes:
            note = step_note(call, f"resampled from {timeline.fs:g} to {float(rate):g} Hz")
            recipes[key] = _stages(record, timeline.rate, rate, dtype), note
        stages, note = recipes[key]
        samples, times = _through(stages, record, timeline)
        dropped.extend([record.label] * (len(timeline.sizes) - len(times.sizes)))
        return finish(record, samples, note, times)

    results = each_along(records, dim, "resample", treat)
    _warn_of_dropped("resample", dropped)
    return results


def align(records: Sequence[Record], fs: float | Fraction | None = None) -> list[Record]:
    """Interpolate each segment to whole multiples of the sampling period since 1970.

    Channels whose clocks are a fraction of a sample apart then share their times, as
    `SeisData.to_nodal`, `rotate` and the operations across channels need.

    Parameters
    ----------
    fs : float or Fraction, optional
        The rate of the grid in Hz. By default each channel keeps its own.

    Returns
    -------
    Same type as the input
        With the times of the grid that lie within each segment, so one that moves loses a
        sample. A channel that is on the grid already keeps its values.

    Notes
    -----
    The filter is a Kaiser-windowed sinc. Its error is under 0.01% up to 0.8 of the lower Nyquist
    frequency, and it is 80 dB down from 1.2 of it. It reaches 16 periods of the lower rate. NaN
    spreads as far, and that near an end the error is larger: see `resample`.

    Examples
    --------
    >>> late = sx.channel([0.25, 1.25, 2.25, 3.25], fs=1, start=0.25).seis.align()
    >>> late.values.round(3), str(late.time.values[0])
    (array([1., 2., 3.]), '1970-01-01T00:00:01.000000000')
    """
    wanted = None if fs is None else exact_rate(fs)
    call = call_text("align", fs=None if wanted is None else float(wanted))
    note = step_note(call, "interpolated to whole multiples of the period")
    recipes: dict[tuple[np.dtype, int, int], list[Resample]] = {}
    dropped: list[str] = []

    def treat(record: Record, timeline: Timeline) -> Record:
        dtype = float_dtype(record)
        key = (dtype, *timeline.rate.as_integer_ratio())
        if key not in recipes:
            recipes[key] = _aligning_stages(record, timeline.rate, wanted or timeline.rate, dtype)
        samples, times = _through(recipes[key], record, timeline)
        if times.rate == timeline.rate and times.size == timeline.size:  # no segment has moved
            samples = scaled(record.samples, 1.0, dtype)
        dropped.extend([record.label] * (len(timeline.sizes) - len(times.sizes)))
        is_same = times.rate == timeline.rate and times.equals(timeline)
        return finish(record, samples, note, None if is_same else times.fused())

    results = each_regular(records, "align", treat)
    _warn_of_dropped("align", dropped)
    return results


def _through(stages: Sequence[Resample], record: Record, times: Timeline) -> tuple[Plan, Timeline]:
    samples = record.samples if stages else scaled(record.samples, 1.0, float_dtype(record))
    for stage in stages:
        segments = Segments(times.bounds, times.starts, (record.label,), (len(times.starts),))
        times = stage.times(times)
        samples = Stepped(stage, samples, segments, times.size)
    return samples, times


def _warn_of_dropped(operation: str, labels: list[str]) -> None:
    if labels:
        warn(
            f"{operation} dropped {len(labels)} segment(s) of {listed(labels)} shorter than one "
            "new sample."
        )


@dataclass(frozen=True)
class Resample(Step):
    """Makes `up` samples of every `down`."""

    up: int
    down: int
    rate: Fraction = dataclasses.field(compare=False)  # of the result
    span: int = 10  # periods of the lower rate that the filter reaches

    @property
    def reach(self) -> int:
        from seisxr.kernels import fir

        return fir.half_width(self.up, self.down, self.span)

    def times(self, timeline: Timeline) -> Timeline:
        """Give the times of the result."""
        if len(timeline.sizes) == 1:
            return timeline.at_rate(self.rate, timeline.size * self.up // self.down)
        return timeline.at_rate(self.rate, _scaled(timeline.sizes, self.up, self.down)[0])

    def layout(self, segments: Segments) -> tuple[Integers, Integers]:
        """Give the bounds of the new segments, and how late each starts, in 1 / up old samples."""
        sizes = _scaled(segments.sizes, self.up, self.down)[0]
        return np.append(0, sizes.cumsum()), np.zeros_like(sizes)

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        from seisxr.kernels import fir

        bounds, delays = self.layout(segments)
        numbers, parts = ranges.cut(bounds)
        lengths = segments.sizes[numbers]
        first, phases = _scaled(parts.starts - bounds[numbers], self.down, self.up, delays[numbers])
        last = _scaled(parts.stops - 1 - bounds[numbers], self.down, self.up, delays[numbers])[0]
        begin = first + 1 - self.reach
        end = last + 1 + self.reach
        # Where the filter reaches past an end, the samples there say how to continue it.
        baseline = np.minimum(fir.baseline_width(self.up, self.down, self.span), lengths)
        head = np.where(begin < 0, baseline, 0)
        tail = np.where(end > lengths, baseline, 0)
        begin = np.clip(begin, 0, lengths - tail)
        end = np.clip(end, head, lengths)
        return make_pieces(
            src=segments.bounds[numbers] + begin,
            n_src=end - begin,
            dst=parts.offsets,
            n_dst=parts.sizes,
            skip=first - begin,
            phase=phases,
            head=head,
            tail=tail,
        )

    def edges(self, segments: Segments, source: Plan) -> Integers:
        """Let output chunks follow input chunks."""
        bounds = self.layout(segments)[0]
        inner = super().edges(segments, source)[1:-1]
        numbers = segments.bounds.searchsorted(inner, side="right") - 1
        moved = bounds[numbers] + _scaled(inner - segments.bounds[numbers], self.up, self.down)[0]
        moved = np.minimum(moved, bounds[numbers + 1])
        return np.r_[0, np.setdiff1d(moved, [0, bounds[-1]]), bounds[-1]]

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels import fir

        fir.resample(block, pieces, out, up=self.up, down=self.down, span=self.span)


@dataclass(frozen=True, kw_only=True)
class Align(Resample):
    """Makes its samples at whole multiples of the new period."""

    periods: tuple[Fraction, Fraction]  # the old and the new, ns

    def times(self, timeline: Timeline) -> Timeline:
        first, sizes, _ = self._on_grid(timeline.starts, timeline.sizes)
        ticks, scale = self.periods[1].as_integer_ratio()
        exact = first * ticks + scale // 2
        return Timeline(self.rate, exact // scale, sizes, exact % scale)

    def layout(self, segments: Segments) -> tuple[Integers, Integers]:
        _, sizes, delays = self._on_grid(segments.starts, segments.sizes)
        return np.append(0, sizes.cumsum()), delays

    def _on_grid(self, starts: Integers, sizes: Integers) -> tuple[np.ndarray, Integers, Integers]:
        """Give each segment's first multiple of the period, its new size, and its delay."""
        old_ticks, old_scale = self.periods[0].as_integer_ratio()
        ticks, scale = self.periods[1].as_integer_ratio()
        begins = starts.astype(object) * scale  # in 1 / scale ns, which int64 does not hold
        rounding = scale - 1  # a label may be nearly a nanosecond from the time that it stands for
        first = -((rounding - begins) // ticks)
        late = first * ticks - begins
        late[late <= rounding] = 0
        length = (sizes.astype(object) - 1) * old_ticks * scale // old_scale
        counts = (length - late) // ticks + 1
        delays = late * old_scale * self.up // (old_ticks * scale)
        return first, counts.astype(np.int64), delays.astype(np.int64)


def _aligning_stages(
    record: Record, old: Fraction, new: Fraction, dtype: np.dtype
) -> list[Resample]:
    stages = _stages(record, old, new, dtype) or [Resample(dtype, 1, 1, new)]
    *early, last = (dataclasses.replace(stage, span=_ALIGNING_SPAN) for stage in stages)
    before = early[-1].rate if early else old
    periods = (Timeline(before, [], []).period, Timeline(new, [], []).period)
    finer = -(-_PHASES // last.up)
    up = last.up * finer
    return [*early, Align(dtype, up, last.down * finer, new, last.span, periods=periods)]


def _stages(record: Record, old: Fraction, new: Fraction, dtype: np.dtype) -> list[Resample]:
    if new > _LARGEST_GROWTH * old:
        raise SeisValueError(
            f"Cannot resample {record.label} from {float(old):g} to {float(new):g} Hz: "
            f"that is over {_LARGEST_GROWTH} times the samples. Is fs in Hz?"
        )
    rates = [new]
    while old > _LARGEST_STEP * rates[0]:
        rates.insert(0, 32 * rates[0])
    stages = []
    for before, after in itertools.pairwise([old, *rates]):
        if before != after:
            # The limit keeps phases in int64. It moves a sample by under 1e-18 of the time elapsed.
            ratio = after / before
            ratio = ratio.limit_denominator(2**61 // (int(ratio) + 1))
            stages.append(Resample(dtype, *ratio.as_integer_ratio(), after))
    return stages


def _scaled(
    counts: Integers, factor: int, divisor: int, added: Integers | int = 0
) -> tuple[Integers, Integers]:
    """Give ``divmod(counts * factor + added, divisor)`` without overflow; ``added <= factor``."""
    fits = (int(counts.max(initial=1)) + 1) * factor < 2**63
    products = (counts if fits else counts.astype(object)) * factor + added
    return (products // divisor).astype(np.int64), (products % divisor).astype(np.int64)
