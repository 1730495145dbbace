"""Half a cosine at both ends of a segment."""

from __future__ import annotations

import math

import numpy as np

from seisxr.kernels.compiling import kernel
from seisxr.kernels.lanes import Flat


def ramp_ends(block: np.ndarray, out: np.ndarray, pieces: np.ndarray, levels: np.ndarray) -> None:
    """Write those rows of a (time, channel) block that lie in a ramp, faded to their level.

    A piece is its first row, its size, its offset in its segment, the length of that and of its
    ramps, and its row of `levels`.
    """
    source = Flat(block)
    target = Flat(out, writable=True)
    steps = (source.step, source.channel_step)
    _ramp_ends(source.values, target.values, *steps, pieces, np.array(levels, order="C"))


@kernel
def _ramp_ends(
    values: np.ndarray,
    out: np.ndarray,
    step: int,
    channel_step: int,
    pieces: np.ndarray,
    levels: np.ndarray,
) -> None:
    for piece in pieces:
        row, size, offset, length, ramp = piece[0], piece[1], piece[2], piece[3], piece[4]
        level = levels[piece[5]]
        # A rotation gives each cosine from the one before, many times faster than computing it.
        turn_cos = math.cos(math.pi / max(ramp, 1))
        turn_sin = math.sin(math.pi / max(ramp, 1))
        for side in range(2):
            first = offset if side == 0 else length - offset - size  # counted from that end
            cos = math.cos(math.pi * first / max(ramp, 1))
            sin = math.sin(math.pi * first / max(ramp, 1))
            for count in range(min(size, ramp - first)):
                weight = (1 - cos) / 2
                at = (row + count if side == 0 else row + size - 1 - count) * step
                for channel in range(len(level)):
                    index = at + channel * channel_step
                    out[index] = (values[index] - level[channel]) * weight + level[channel]
                cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
