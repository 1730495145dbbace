"""ObsPy's objects as bytes and plain values."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.model.errors import SeisValueError


def written(thing: Any, format: str) -> Any:
    """Have ObsPy write an inventory or a catalogue to memory."""
    file = io.BytesIO()
    try:
        thing.write(file, format)
    except (AttributeError, TypeError, ValueError) as error:
        raise SeisValueError(
            f"ObsPy cannot write this {type(thing).__name__} as {format}, which is how it is "
            f"converted: {error}. Complete it, so that its own .write works."
        ) from error
    file.seek(0)
    file.name = f"ObsPy {type(thing).__name__}"
    return file


def plain(value: object) -> Any:
    """Give a value of stats in types that can be stored."""
    if isinstance(value, Mapping):
        keys = list(value)
        if "unpacked_header" in keys:  # a SEG-Y header, which unpacks a field when it is asked for
            from obspy.io.segy.header import TRACE_HEADER_KEYS

            keys = list(dict.fromkeys([*TRACE_HEADER_KEYS, *keys]))
            return {key: getattr(value, key) for key in keys if key != "unpacked_header"}
        return {key: plain(value[key]) for key in keys}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    is_plain = isinstance(
        value, str | bytes | int | float | complex | np.generic | np.ndarray | None
    )
    return value if is_plain else str(value)
