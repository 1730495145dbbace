"""Recognising a job in another process. Importing this imports dask."""

from __future__ import annotations

import hashlib
import io
import pickle
import types

import numpy as np
from dask.array import Array
from dask.base import tokenize

from seisxr.chunked.plan import Held, Plan

_PLAIN = frozenset({str, int, float, bool, bytes, tuple, list, dict, type(None)})


def fingerprint(*parts: object) -> str:
    """Hash plans and plain values by what they are, however they lie in memory.

    A class can name what counts of it with a method ``lasting_identity``.
    """
    return _Hasher({}).digest(parts)


class _Hasher(pickle.Pickler):
    def __init__(self, known: dict[int, tuple[object, str]]) -> None:
        self._content = io.BytesIO()
        super().__init__(self._content, 5)
        self.fast = True  # no memo, which would tell an equal object from the same one
        self._known = known  # it keeps each object alive, so that its id stays its own

    def digest(self, value: object) -> str:
        self.dump(value)
        return hashlib.sha256(self._content.getvalue()).hexdigest()[:32]

    def persistent_id(self, value: object) -> str | None:
        if type(value) in _PLAIN:
            return None
        if id(value) not in self._known:
            essence = _essence(value)
            if essence is None:
                return None
            self._known[id(value)] = (value, _Hasher(self._known).digest(essence))
        return self._known[id(value)][1]


def _essence(value: object) -> object:
    """Give what stands for a value that is large, shared, or pickled differently each time."""
    if isinstance(value, Array):
        return value.name, value.chunks
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OT":
        is_turned = value.flags.f_contiguous and not value.flags.c_contiguous
        content = np.ascontiguousarray(value.T if is_turned else value).reshape(-1).view(np.uint8)
        return value.dtype.str, value.shape, is_turned, hashlib.sha256(content.data).digest()
    if isinstance(value, Held):
        return list(value.blocks), list(value.starts)
    if isinstance(value, Plan):
        return value.__reduce__()
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, types.FunctionType) and not value.__module__.startswith("seisxr."):
        return tokenize(value)
    if isinstance(value, types.FunctionType) and "<" in value.__qualname__:
        return tokenize(value)
    if hasattr(value, "lasting_identity") and not isinstance(value, type):
        return value.lasting_identity()
    return None
