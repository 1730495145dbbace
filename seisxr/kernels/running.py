"""Running sums in float64. A sample that is not finite stays so, and restarts the sum."""

from __future__ import annotations

import numpy as np

from seisxr.kernels.compiling import kernel


@kernel
def accumulate(block: np.ndarray, state: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Add the rows of `block` to `state` in turn. `out` has as many rows, or none."""
    keep = len(out) > 0
    for row in range(block.shape[0]):
        for column in range(block.shape[1]):
            total = state[column] + block[row, column]
            if keep:
                out[row, column] = total * scale
            state[column] = total if np.isfinite(total) else 0.0
