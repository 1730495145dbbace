"""Finding a change of level across a gap, which one fit to the whole channel cannot remove.

A few samples of each segment, the probes, are gathered in the pass that makes the fit. Their
places follow from the times alone, so chunks do not change the verdict.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seisxr.model.time.timeline import Integers, Timeline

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
        x = np.ma.array(np.broadcast_to(self.x[..., None], y.shape), mask=~np.isfinite(y))
        y = np.ma.masked_invalid(y)
        middles = x.mean(axis=1)
        levels = y.mean(axis=1)
        x = x - middles[:, None]
        slopes = (x * (y - levels[:, None])).sum(axis=1) / (x**2).sum(axis=1)
        lines = levels[:, None] + slopes[:, None] * x

        # The motion in a short segment says little, so it is at least the channel's.
        spans = self.x[:, -1] - self.x[:, 0]
        variances = ((y - lines) ** 2).mean(axis=1)
        usual = np.ma.average(variances, axis=0, weights=spans)
        motion = np.ma.sqrt(np.ma.maximum(variances, usual)) + 1e-6 * abs(levels)
        fitted = np.polynomial.chebyshev.chebvander(self.x, len(coefficients) - 1) @ coefficients
        is_far = np.ma.sqrt(((lines - fitted) ** 2).mean(axis=1)) > _FAR * motion

        # A wave that is slower than the segments are long moves the level, but without a jump.
        ends = levels + slopes * (self.x[:, -1:] - middles)
        starts = levels + slopes * (self.x[:, :1] - middles)
        gaps = np.minimum(abs(self.x[1:, 0] - self.x[:-1, -1]), 3 * spans.max())
        steepness = np.ma.sqrt(np.ma.average(slopes**2, axis=0, weights=spans))
        explained = np.ma.maximum(motion[1:], motion[:-1]) + gaps[:, None] * steepness / 2
        is_jump = abs(starts[1:] - ends[:-1]) > _JUMP * explained
        found = np.ma.filled(is_jump & (is_far[1:] | is_far[:-1]), False).any(axis=1)
        return int(self.positions[1 + found.argmax(), 0]) if found.any() else None


def place_probes(timeline: Timeline, channels: int, starts: np.ndarray, dx: float) -> Probes | None:
    """Choose the probes of segments that begin at `starts`, or none if there is no gap to judge."""
    most = max(_BUDGET // (_PROBES * channels), 2)
    longest = np.argsort(-timeline.sizes, kind="stable")[:most]
    segments = np.sort(longest[timeline.sizes[longest] >= _SHORTEST])
    if len(segments) < 2:
        return None
    offsets = (timeline.sizes[segments, None] * _PLACES).astype(np.int64)
    return Probes(timeline.bounds[segments, None] + offsets, starts[segments, None] + offsets * dx)
