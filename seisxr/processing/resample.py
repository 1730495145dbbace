"""Changing the sampling rate."""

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
from seisxr.processing.operation import each_regular, finish, float_dtype

_LARGEST_STEP = 1024  # the filter grows with the factor, so larger reductions go in stages
_LARGEST_GROWTH = 100_000


def resample(records: Sequence[Record], fs: float | Fraction | None = None) -> list[Record]:
    """Resample each segment through a filter against aliasing, without shifting it in time.

    Parameters
    ----------
    fs : float or Fraction, optional
        New rate in Hz. Any ratio to the old rate works, and the new rate is exact. By default,
        the lowest rate in the collection.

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
        samples = record.samples if stages else scaled(record.samples, 1.0, dtype)
        times = timeline
        for stage in stages:
            segments = Segments(times.bounds, times.starts, (record.label,), (len(times.starts),))
            times = times.at_rate(stage.rate, stage.sizes(times))
            samples = Stepped(stage, samples, segments, times.size)
        if len(times.sizes) < len(timeline.sizes):
            dropped.extend([record.label] * (len(timeline.sizes) - len(times.sizes)))
        return finish(record, samples, note, times)

    results = each_regular(records, "resample", treat)
    if dropped:
        warn(
            f"resample dropped {len(dropped)} segment(s) of {listed(dropped)} shorter than one "
            "new sample."
        )
    return results


@dataclass(frozen=True)
class Resample(Step):
    """Makes `up` samples of every `down`."""

    up: int
    down: int
    rate: Fraction = dataclasses.field(compare=False)  # of the result

    @property
    def reach(self) -> int:
        from seisxr.kernels import fir

        return fir.half_width(self.up, self.down)

    def sizes(self, timeline: Timeline) -> int | Integers:
        """Count the new samples of each segment."""
        if len(timeline.sizes) == 1:
            return timeline.size * self.up // self.down
        return _scaled(timeline.sizes, self.up, self.down)[0]

    def _bounds(self, segments: Segments) -> Integers:
        return np.append(0, _scaled(segments.sizes, self.up, self.down)[0].cumsum())

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        from seisxr.kernels import fir

        bounds = self._bounds(segments)
        numbers, parts = ranges.cut(bounds)
        lengths = segments.sizes[numbers]
        first, phases = _scaled(parts.starts - bounds[numbers], self.down, self.up)
        last = _scaled(parts.stops - 1 - bounds[numbers], self.down, self.up)[0]
        begin = first + 1 - self.reach
        end = last + 1 + self.reach
        # Where the filter reaches past an end, the samples there say how to continue it.
        baseline = np.minimum(fir.baseline_width(self.up, self.down), lengths)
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
        bounds = self._bounds(segments)
        inner = super().edges(segments, source)[1:-1]
        numbers = segments.bounds.searchsorted(inner, side="right") - 1
        moved = bounds[numbers] + _scaled(inner - segments.bounds[numbers], self.up, self.down)[0]
        return np.r_[0, np.setdiff1d(moved, [0, bounds[-1]]), bounds[-1]]

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels import fir

        fir.resample(block, pieces, out, up=self.up, down=self.down)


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


def _scaled(counts: Integers, factor: int, divisor: int) -> tuple[Integers, Integers]:
    """Give ``divmod(counts * factor, divisor)`` without overflow."""
    fits = int(counts.max(initial=1)) * factor < 2**63
    products = (counts if fits else counts.astype(object)) * factor
    return (products // divisor).astype(np.int64), (products % divisor).astype(np.int64)
