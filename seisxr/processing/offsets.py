"""Finding a change of level across a gap, which one fit to the whole channel cannot remove.

A few samples of each segment, the probes, are gathered in the pass that makes the fit. Their
places follow from the times alone, so chunks do not change the verdict.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.model.once import Once
from seisxr.model.time.syntax import format_time

_PROBES = 64  # in each segment
_BUDGET = 1 << 20  # probes of all channels; past it, only the longest segments are judged
_SHORTEST = 10  # samples that a segment needs to have a level
_FAR = 3  # times the motion within a segment
_JUMP = 10  # times what the motion and its slopes would explain

# Shares of a segment. They are uneven, so that no steady wave looks constant at them.
_PLACES = np.sort(np.arange(_PROBES) * (5**0.5 - 1) / 2 % 1)


@dataclass(frozen=True)
class Probes:
    """Some samples of each segment, as (segment, probe)."""

    positions: Integers
    x: np.ndarray  # their times, scaled as those of the fit

    def gather(self, block: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """Give the probes that lie in the pieces, and 0 for others, so that chunks add up."""
        positions = self.positions.ravel()
        owners = pieces["position"].searchsorted(positions, side="right") - 1
        offsets = positions - pieces["position"][owners]
        inside = (owners >= 0) & (offsets < pieces["n_src"][owners])
        values = np.zeros((len(positions), block.shape[1]))
        values[inside] = block[(pieces["src"][owners] + offsets)[inside]]
        return values

    def first_offset(self, values: np.ndarray, coefficients: np.ndarray) -> int | None:
        """Give a position in the first segment after a jump that the fit leaves far from zero."""
        y = values.reshape(*self.x.shape, -1)
        is_known = np.isfinite(y)
        y = np.where(is_known, y, 0)
        times = self.x[..., None]
        spans = self.x[:, -1] - self.x[:, 0]

        def mean(of: np.ndarray) -> np.ndarray:
            return np.sum(of * is_known, axis=1, keepdims=True) / is_known.sum(1, keepdims=True)

        def usual(of: np.ndarray) -> np.ndarray:
            weights = spans[:, None, None] * np.isfinite(of)
            return np.nansum(of * weights, axis=0) / weights.sum(axis=0)

        with np.errstate(invalid="ignore", divide="ignore"):  # a segment of NaN has no level
            x = times - mean(times)
            levels = mean(y)
            slopes = mean(x * (y - levels)) / mean(x**2)
            lines = levels + slopes * x

            # The motion in a short segment says little, so it is at least the channel's.
            variances = mean((y - lines) ** 2)
            motion = np.sqrt(np.maximum(variances, usual(variances))) + 1e-6 * abs(levels)
            fitted = (
                np.polynomial.chebyshev.chebvander(self.x, len(coefficients) - 1) @ coefficients
            )
            is_far = np.sqrt(mean((lines - fitted) ** 2)) > _FAR * motion

            # A wave that is slower than the segments are long moves the level without a jump.
            gaps = np.minimum(abs(times[1:, :1] - times[:-1, -1:]), 3 * spans.max())
            explained = np.maximum(motion[1:], motion[:-1]) + gaps * np.sqrt(usual(slopes**2)) / 2
            is_jump = abs(lines[1:, :1] - lines[:-1, -1:]) > _JUMP * explained
        found = (is_jump & (is_far[1:] | is_far[:-1])).any(axis=(1, 2))
        return int(self.positions[1 + found.argmax(), 0]) if found.any() else None


def place_probes(bounds: Integers, channels: int, starts: np.ndarray, dx: float) -> Probes | None:
    """Choose the probes of segments that begin at `starts`, or none if there is no gap to judge."""
    if len(starts) < 2:
        return None
    sizes = np.diff(bounds)
    most = max(_BUDGET // (_PROBES * channels), 2)
    longest = np.argsort(-sizes, kind="stable")[:most]
    segments = np.sort(longest[sizes[longest] >= _SHORTEST])
    if len(segments) < 2:
        return None
    offsets = (sizes[segments, None] * _PLACES).astype(np.int64)
    return Probes(bounds[segments, None] + offsets, starts[segments, None] + offsets * dx)


@dataclass(frozen=True)
class Watch:
    """Tells, once for a call, of a jump that an operation leaves in the samples."""

    operation: str
    once: Once

    def report(self, label: str, start: int) -> None:
        is_taper = self.operation == "taper"
        remedy = "Call detrend(per_segment=True) first" if is_taper else "Pass per_segment=True"
        self.once.warn(
            "offset",
            f"The level of {label} jumps across the gap before {format_time(start)}, so "
            f"{self.operation} leaves a segment far from the common level. Tapers and filters "
            f"turn that into signal. {remedy}. Other channels may have such jumps too.",
        )
