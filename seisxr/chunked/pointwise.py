"""Steps that treat each sample by itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seisxr.chunked.overlap import Step, stepped
from seisxr.chunked.plan import Plan


@dataclass(frozen=True)
class Arithmetic(Step):
    """Combines samples with an operand in float64, and rounds once."""

    function: np.ufunc

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        for first, size, owner in pieces[["dst", "n_dst", "owner"]].tolist():
            rows = slice(first, first + size)
            self.function(block[rows], values[owner], out[rows], dtype=float, casting="unsafe")


def scaled(plan: Plan, factors: ArrayLike, dtype: np.dtype) -> Plan:
    """Multiply by one factor, or by one for each channel."""
    return stepped(Arithmetic(dtype, np.multiply), plan, np.asarray(factors))


def shifted(plan: Plan, offsets: ArrayLike, dtype: np.dtype) -> Plan:
    """Add one offset, or one for each channel."""
    return stepped(Arithmetic(dtype, np.add), plan, np.asarray(offsets))
