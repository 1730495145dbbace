"""STA/LTA ratios, in place, on contiguous float64 (channel, time) samples.

One type of argument keeps compiling short. A sample that is not finite gives NaN, and restarts
the averages. The ratio is 0 until the long average has filled.
"""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel

_FAINT = 1e-290  # in a long run of zeros, a mean would stop falling among the subnormal numbers


@kernel
def classic(rows: np.ndarray, short: int, long: int, work: np.ndarray) -> None:
    """Use plain means. `work` has shape (2, long + 1), and `short` is at most `long`.

    A window is the end of one block of its own size plus the start of the next. A running sum
    would subtract what leaves the window, and after a large event its rounding errors would swamp
    the quiet that follows.
    """
    few, many, scale = work[0], work[1], long / short
    for channel in range(len(rows)):
        row = rows[channel]
        for place in range(long + 1):
            few[place] = many[place] = 0.0
        i = j = age = 0
        recent = earlier = 0.0
        for time in range(len(row)):
            few[i] = many[j] = energy = row[time] * row[time]
            recent, earlier, i, j = recent + energy, earlier + energy, i + 1, j + 1
            above, below = recent + few[i], earlier + many[j]
            if i == short:
                _sum_to_end(few, short)
                recent, i = 0.0, 0
            if j == long:
                _sum_to_end(many, long)
                earlier, j = 0.0, 0
            age = age + 1 if energy < np.inf else 0
            row[time] = scale * above / below if age >= long and below > 0 else 0 if age else np.nan


@kernel(inner=True)
def _sum_to_end(block: np.ndarray, size: int) -> None:
    """Replace each value by the sum from there on."""
    total = 0.0
    for place in range(size - 1, -1, -1):
        total += block[place]
        block[place] = total


@kernel
def recursive(rows: np.ndarray, short: int, long: int, state: np.ndarray) -> None:
    """Use means that forget. `state` holds, for each channel, both means and their age."""
    fast, slow = 1 / short, 1 / long
    for channel in range(len(rows)):
        row = rows[channel]
        above, below, age = state[channel, 0], state[channel, 1], state[channel, 2]
        for time in range(len(row)):
            energy = row[time] * row[time]
            if energy < np.inf:
                above = fast * energy + (1 - fast) * above
                below = slow * energy + (1 - slow) * below
                if not energy and min(above, below) < _FAINT:
                    above, below = 0.0, below * (below >= _FAINT)
                age += 1
                row[time] = above / below if age > long and below > 0 else 0
            else:
                above = below = age = 0.0
                row[time] = np.nan
        state[channel, 0], state[channel, 1], state[channel, 2] = above, below, age
