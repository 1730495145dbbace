"""Cosine tapers at the ends of every segment."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisxr.chunked.overlap import Step
from seisxr.chunked.reduce import Mean, Summary
from seisxr.kernels.threads import run_all
from seisxr.model.notes import call_text, step_note
from seisxr.model.once import Once
from seisxr.model.record import Record
from seisxr.model.station.epochs import processing_steps
from seisxr.model.time.timeline import Timeline
from seisxr.processing.along import each_along
from seisxr.processing.offsets import Watch
from seisxr.processing.operation import check_count, check_number, finish, float_dtype
from seisxr.processing.trend import Fit

_MEAN = Mean()
_SHARE = 1 << 20  # samples that a thread takes at a time


def taper(
    records: Sequence[Record],
    alpha: float = 0.05,
    *,
    max_seconds: float | None = None,
    min_samples: int = 10,
    dim: str | None = None,
) -> list[Record]:
    """Taper both ends of every segment to the channel's mean, with half a cosine.

    If the level jumps across a gap, call ``detrend(per_segment=True)`` first. A warning tells.

    Parameters
    ----------
    alpha : float, default 0.05
        Share of a segment to taper at each end, at most 0.5.
    max_seconds : float, default 10
        Longest taper, in seconds. Give ``math.inf`` for no limit. Along a coordinate other than
        time or ``lag`` it is in that coordinate's units, and by default there is no limit.
    min_samples : int, default 10
        Segments shorter than this are left as they are.
    dim : str, optional
        An evenly spaced coordinate to work along, such as "distance". By default ``lag`` if there
        is one, and otherwise time.

    Returns
    -------
    Same type as the input
        In the same units.

    Examples
    --------
    >>> sx.channel([1.0, -1.0] * 5, fs=1).seis.taper(0.2).values.round(3)
    array([ 0. , -0.5,  1. , -1. ,  1. , -1. ,  1. , -1. ,  0.5,  0. ])
    """
    check_number("alpha", alpha, 0, 0.5)
    if max_seconds is None:
        max_seconds = 10.0 if dim in (None, "time", "lag") else math.inf
    check_number("max_seconds", max_seconds, 0)
    check_count("min_samples", min_samples, 0)
    call = call_text("taper", alpha=alpha, max_seconds=max_seconds, min_samples=min_samples)
    note = step_note(call, "tapered the ends of each segment")
    watch = Watch("taper", Once())

    @functools.cache
    def step_for(dtype: np.dtype, fs: float, level: Summary | None) -> Taper:
        longest = round(min(max_seconds * fs, 2**62))
        return Taper(dtype, float(alpha), longest, int(min_samples), level)

    def treat(record: Record, timeline: Timeline) -> Record:
        level: Summary | None = _MEAN
        if record.samples.is_centred:
            level = None  # which saves a pass over the data
        elif len(timeline.sizes) > 1 and not _was_fitted(record):
            level = Fit(0, timeline.fs, watch=watch)
        step = step_for(float_dtype(record), timeline.fs, level)
        return finish(record, record.stepped(step), note)

    return each_along(records, dim, "taper", treat)


def _was_fitted(record: Record) -> bool:
    """Tell whether an earlier step has looked for jumps in the level already."""
    steps = processing_steps(record.attrs.get("notes", ()))
    return any(step.startswith(("demean(", "detrend(")) for step in steps)


@dataclass(frozen=True)
class Taper(Step):
    """Fades the ends of each segment to a level."""

    alpha: float
    longest: int  # samples in a ramp
    shortest: int  # samples in a segment that is tapered
    level: Summary | None  # None for 0

    @property
    def summary(self) -> Summary | None:
        return self.level

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        from seisxr.kernels.ramps import ramp_ends

        source = block.ravel(order="K")
        target = out.ravel(order="K")
        shares = [slice(first, first + _SHARE) for first in range(0, out.size, _SHARE)]
        run_all(lambda share: np.copyto(target[share], source[share], "unsafe"), shares, out.size)

        lengths = pieces["length"]
        ramps = np.minimum(np.rint(self.alpha * lengths).astype(np.int64), lengths // 2)
        ramps = np.minimum(ramps, self.longest) * (lengths >= self.shortest)
        owners = pieces["owner"] * (self.level is not None)
        levels = np.zeros((1, out.shape[1])) if self.level is None else values
        table = np.column_stack([pieces["dst"], pieces["n_dst"], pieces["offset"], lengths])
        ramp_ends(block, out, np.column_stack([table, ramps, owners]), levels)
