"""Windows of samples, called frames: their sizes, and preparing many of them for a transform."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from seisxr.chunked.frames import FAN_IN
from seisxr.chunked.samples import is_lazy
from seisxr.model.errors import SeisValueError
from seisxr.model.record import Record
from seisxr.model.time.syntax import SECOND
from seisxr.processing.operation import check_number
from seisxr.processing.windows import Duration, nanoseconds_of

_BATCH = 1 << 17  # samples that are transformed together, and stay in the cache
_LANES = 16  # frames that fill the vector lanes of a transform, and channels a cache line
_MOST = 1 << 22  # samples beyond which a batch does not grow to fill those lanes


class Framing(NamedTuple):
    """The samples in a frame, and from the start of one frame to that of the next."""

    size: int
    step: int

    @classmethod
    def of(cls, size: int, overlap: float) -> Framing:
        check_number("overlap (a share of the window)", overlap, 0, 0.999)
        return cls(size, max(size - math.floor(size * overlap + 1e-9), 1))

    def span(self, count: Any) -> Any:
        """Count the samples that a run of frames covers."""
        return (count - 1) * self.step + self.size


class Batch(NamedTuple):
    """Frames that are worked on together: some of a piece, in some of the channels."""

    piece: int
    first: int  # counted within the piece
    length: int  # frames
    columns: slice


def seconds_of(name: str, duration: Duration) -> Fraction:
    """Give a positive duration exactly."""
    return nanoseconds_of(name, duration) / SECOND


def sample_count(
    name: str, duration: Duration, record: Record, rate: Fraction, least: int = 1
) -> int:
    """Give the whole number of samples that is nearest to a duration."""
    seconds = seconds_of(name, duration)
    count = round(seconds * rate)
    if count < least:
        raise SeisValueError(
            f"{name} is {float(seconds):g} s, which is {count} sample(s) of {record.label} at "
            f"{float(rate):g} Hz. Make it at least {float(least / rate):g} s."
        )
    return count


def total(sums: Any) -> Any:
    """Add up the rows of an array from `map_frames`, into one row."""
    return sums.sum(axis=-2, keepdims=True, **({"split_every": FAN_IN} if is_lazy(sums) else {}))


def mean_of(sums: Any) -> Any:
    """Divide rows of sums by their last value, the number of frames. With none, they are NaN."""
    counts = sums[..., -1:]
    return sums[..., :-1] / np.where(counts > 0, counts, np.nan)


def column_groups(block: np.ndarray, pieces: np.ndarray, framing: Framing) -> list[slice]:
    """Split the channels into sets whose frames are worked on together."""
    frames = int(pieces["count"].max(initial=1)) if block.flags.f_contiguous else 1
    width = -(-frames_at_once(framing.size) // frames)
    return [slice(first, first + width) for first in range(0, block.shape[1], width)]


def batches(
    block: np.ndarray, pieces: np.ndarray, framing: Framing, columns: slice
) -> Iterator[Batch]:
    """Go through all frames of some channels."""
    most = max(frames_at_once(framing.size) // block[:, columns].shape[1], 1)
    for piece, count in enumerate(pieces["count"].tolist()):
        for first in range(0, count, most):
            yield Batch(piece, first, min(most, count - first), columns)


def all_batches(block: np.ndarray, pieces: np.ndarray, framing: Framing) -> list[Batch]:
    """List all frames of all channels."""
    groups = column_groups(block, pieces, framing)
    return [batch for columns in groups for batch in batches(block, pieces, framing, columns)]


def detrended(
    block: np.ndarray,
    pieces: np.ndarray,
    framing: Framing,
    batch: Batch,
    degree: int | None,
    dtype: Any,
    padded: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Give frames as (channel, frame, sample) without their trend, and which of them are finite.

    Those that are not are zeros. The trend is taken off in float64, so an offset costs no digits.
    """
    first = int(pieces["src"][batch.piece]) + batch.first * framing.step
    size = framing.size
    rows = _transposed(block[first : first + framing.span(batch.length), batch.columns])
    frames = np.lib.stride_tricks.sliding_window_view(rows, size, axis=1)[:, :: framing.step]
    out = np.empty((*frames.shape[:2], padded or size), dtype)
    with np.errstate(invalid="ignore"):
        means = frames.mean(axis=2, keepdims=True)
        # Rounding must not leave a remainder of a constant, which could be scaled up as a signal.
        np.copyto(means, frames[..., :1], where=abs(means - frames[..., :1]) < 4e-15 * abs(means))
        trend = 0.0 if degree is None else means
        if degree:
            ramp = np.arange(size) - (size - 1) / 2
            slopes = np.einsum("cfs,s->cf", frames, ramp / np.square(ramp).sum())
            trend = means + slopes[..., None] * ramp
        np.subtract(frames, trend, out[..., :size], casting="same_kind")
    finite = np.isfinite(means[..., 0])
    out[..., size:] = 0
    out[~finite] = 0
    return out, finite


def frames_at_once(size: int) -> int:
    """Count the frames of `size` samples that are best transformed together."""
    return max(_BATCH // size, min(_LANES, _MOST // size), 1)


def _transposed(samples: np.ndarray) -> np.ndarray:
    """Give float64 (channel, time). Gathering narrow rows first is kinder to the cache."""
    if samples.strides[0] > samples.strides[1]:
        samples = np.ascontiguousarray(samples)
    return np.ascontiguousarray(samples.T, np.float64)
