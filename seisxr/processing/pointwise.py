"""The combinator for operations that treat each sample by itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seisxr.model.channel import is_lazy


def map_samples(function: Callable[..., np.ndarray], data: Any, dtype: Any, *operands: Any) -> Any:
    """Give ``function(block, *operands, dtype=dtype)`` for each chunk, or for all of `data`.

    An operand is a number, or a numpy array with the dimensions of `data`, each of full length
    or of length one. It is cut to match each chunk.
    """
    call = partial(function, dtype=dtype)
    if not is_lazy(data):
        return call(data, *operands)
    import dask.array

    def matched(operand: np.ndarray) -> Any:
        pairs = zip(operand.shape, data.chunks, strict=True)
        return dask.array.from_array(operand, tuple((1,) if n == 1 else own for n, own in pairs))

    cut = [matched(operand) if np.ndim(operand) else operand for operand in operands]
    meta = np.empty((0,) * data.ndim, dtype)
    return dask.array.map_blocks(call, data, *cut, chunks=data.chunks, meta=meta)


def multiply(block: np.ndarray, factor: Any, *, dtype: Any) -> np.ndarray:
    """Multiply in float64 and round once, with no float64 copy of the block."""
    return np.multiply(block, factor, np.empty_like(block, dtype), dtype=float, casting="unsafe")
