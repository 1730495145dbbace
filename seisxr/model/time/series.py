"""The sample times in the index of a pandas Series or DataFrame."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import pandas as pd

from seisxr.chunked.pieces import Integers
from seisxr.model.errors import SeisValueError
from seisxr.model.time.inference import infer_timeline
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import parse_time, to_datetime64
from seisxr.model.time.timeline import Timeline

_ROUNDING = 0.1  # of a period; labels further off an inferred grid are irregular


def index_times(samples: object, fs: float | Fraction) -> Timeline | Integers | None:
    """Give the times in a pandas index, or None if `samples` have no index of times.

    With a rate `fs` in Hz, the index must agree with it. With 0, the rate is inferred.
    """
    index = samples.index if isinstance(samples, pd.Series | pd.DataFrame) else None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or not len(index):
        return None
    if index.hasnans:
        raise SeisValueError("The index holds NaT. Drop those rows first.")
    for extreme in (index.min(), index.max()):  # refuse what nanoseconds cannot hold
        to_datetime64(parse_time(extreme))
    if index.tz is not None:
        index = index.tz_convert(None)  # to UTC
    labels = index.to_numpy("datetime64[ns]").view(np.int64)
    timeline = infer_timeline(labels, float(fs))
    if not fs:
        is_regular = timeline is not None and _stray(timeline, labels) <= _ROUNDING
        return timeline if is_regular else labels
    rate = exact_rate(fs)
    unbroken = Timeline.regular(rate, int(labels[0]), len(labels))
    if _stray(unbroken, labels) < 0.5:
        return unbroken
    if timeline is None or abs(timeline.rate / rate - 1) > 1e-4:
        raise SeisValueError(
            f"The index is not sampled at {float(fs):g} Hz. Leave fs out to use the index, or "
            "give start too to ignore it."
        )
    if timeline.rate == rate:
        return timeline
    broken = Timeline(rate, timeline.starts, timeline.sizes)
    return broken if _stray(broken, labels) < 0.5 else timeline


def _stray(timeline: Timeline, labels: Integers) -> float:
    """Give the greatest distance of a label from its place on the timeline, in periods."""
    elapsed = labels - np.repeat(timeline.starts, timeline.sizes)
    steps = np.arange(len(labels)) - np.repeat(timeline.bounds[:-1], timeline.sizes)
    return float(np.abs(elapsed / float(timeline.period) - steps).max())
