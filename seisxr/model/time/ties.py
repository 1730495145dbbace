"""Time axes given by tie points: some samples have a time, and the rest lie evenly between."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import exact_rate, simplest_between
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline

_SAME_RATE = 1e-3  # a clock drifts by less than this share
_MICROSECOND = 1000


def ties_of(timeline: Timeline) -> tuple[Integers, Integers]:
    """Give the positions and the times (ns) of the first and last sample of each segment."""
    positions = np.union1d(timeline.bounds[:-1], timeline.bounds[1:] - 1)
    return positions, timeline.labels(positions)


def tied_timeline(positions: Integers, times: Integers) -> Timeline:
    """Give segments on which every sample is within half a period of its interpolated time."""
    steps = np.diff(positions)
    if len(positions) != len(times) or not len(steps) or positions[0] or (steps <= 0).any():
        raise SeisValueError("its tie points give no sampling rate. It needs two samples in order.")
    spans = np.diff(times)
    longest = np.flatnonzero(steps == steps.max())
    usual = longest[np.argsort(spans[longest])[(len(longest) - 1) // 2]]
    rate = _rate(int(steps[usual]), int(spans[usual]))
    period = SECOND / rate
    starts: list[int] = []
    sizes: list[int] = []
    for start, size, drift in _pieces(positions.tolist(), times.tolist(), period):
        error = start - starts[-1] - sizes[-1] * period if starts else period
        if max(abs(error), abs(error + drift)) > period / 2:
            starts.append(start)
            sizes.append(0)
        sizes[-1] += size
    return Timeline(rate, starts, sizes)


def _rate(steps: int, span: int) -> Fraction:
    if span < steps:
        raise SeisValueError("its times do not advance. Sort it by time first.")
    if span % steps == 0:
        return exact_rate(Fraction(steps * SECOND, span))
    # The ends were rounded, so take the simplest rate that they allow.
    is_coarse = span % _MICROSECOND == 0 and span > 1000 * _MICROSECOND
    slack = _MICROSECOND if is_coarse else 1
    slowest = Fraction(steps * SECOND, span + slack)
    return exact_rate(simplest_between(slowest, Fraction(steps * SECOND, span - slack)))


def _pieces(
    positions: list[int], times: list[int], period: Fraction
) -> Iterator[tuple[int, int, Fraction]]:
    """Yield a start, a size, and how late the samples get (ns): at most a quarter of a period."""
    for (first, start), (last, end) in itertools.pairwise(zip(positions, times, strict=True)):
        size = last - first
        drift = end - start - size * period if size > 1 else Fraction(0)
        if abs(drift) > period * max(0.5, _SAME_RATE * size):
            other = size * SECOND / (end - start) if end > start else 0
            raise SeisValueError(
                f"it has samples at {float(SECOND / period):g} Hz and at {other:g} Hz. "
                "Split it where the rate changes."
            )
        count = max(math.ceil(abs(drift) * 4 / period), 1)
        edges = [size * part // count for part in range(count + 1)]
        for low, high in itertools.pairwise(edges):
            yield start + (end - start) * low // size, high - low, drift / count
    yield times[-1], 1, Fraction(0)
