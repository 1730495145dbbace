"""What the older binary formats share: structures of fixed fields, and runs of plain samples."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.formats.common.text import as_typed, header_text
from seisxr.formats.contract import File

Run = tuple[int, str]  # where consecutive samples start, and their dtype as stored


class Structure:
    """Fields without padding, given as ``name:code`` in `struct`'s codes; ``:2x`` skips bytes."""

    def __init__(self, fields: str) -> None:
        pairs = [field.split(":") for field in fields.split()]
        self._layout = "".join(code for _, code in pairs)
        self._fields = [(name, code[-1]) for name, code in pairs if name]
        self.size = struct.calcsize("<" + self._layout)

    def unpack(self, raw: bytes, order: str, offset: int = 0) -> dict[str, Any]:
        """Name the fields. Strings become text, and single floats `numpy.float32`."""
        values = struct.unpack_from(order + self._layout, raw, offset)
        return {
            name: header_text(value) if code == "s" else np.float32(value) if code == "f" else value
            for (name, code), value in zip(self._fields, values, strict=True)
        }


def as_plain(fields: Mapping[str, object]) -> dict[str, Any]:
    """Give fields as Python values, without blank text and numbers that are not finite."""
    plain = {k: as_typed(v) if isinstance(v, np.float32) else v for k, v in fields.items()}
    return {key: value for key, value in plain.items() if _is_known(value)}


def samples_present(file: File, run: Run, count: int, id: str) -> int:
    """Give how many of a run's `count` samples the file has, and warn if it is not all."""
    offset, stored = run
    present = min(count, max(file.size - offset, 0) // np.dtype(stored).itemsize)
    if present < count:
        file.warn(offset, f"the file is cut short. Read {present} of the {count} samples of {id}.")
    return present


def read_run(file: File, where: Run, window: slice, out: np.ndarray) -> None:
    """Read a window of consecutive samples."""
    offset = where[0]
    stored = np.dtype(where[1])
    file.read_samples(offset + window.start * stored.itemsize, stored, out)


def native(stored: str) -> np.dtype:
    """Give a stored dtype in this machine's byte order."""
    return np.dtype(stored).newbyteorder("=")


def _is_known(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return bool(value) if isinstance(value, str) else value is not None
