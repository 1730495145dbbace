"""When two channels are equal, and which comes first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import span_of, times_of
from seisxr.model.spans import without_spans
from seisxr.model.station.verbatim import STATIONXML
from seisxr.model.time.timeline import Timeline
from seisxr.model.values import equal_values

HISTORY = ("notes", "src", STATIONXML)  # how the data got here is no part of what it is


def same_channel(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Compare samples, times and every attribute but the history and the headers of files."""
    return equal_values(_identity(first), _identity(second)) and first.equals(second)


def same_times(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Tell whether two arrays have their samples at the same times."""
    ours, theirs = times_of(first), times_of(second)
    if isinstance(ours, Timeline) and isinstance(theirs, Timeline):
        return ours.equals(theirs)
    return type(ours) is type(theirs) and np.array_equal(ours, theirs)  # type: ignore[arg-type]


def in_order(channels: Sequence[xr.DataArray]) -> list[int]:
    """Give the positions of channels by id, rate, start and size.

    The result does not depend on the order given: ties go by a hash, which computes nothing.
    """
    keys = [(da.attrs["id"], da.attrs["fs"], _start(da), da.size) for da in channels]
    counts = Counter(keys)
    ties = [_digest(da) if counts[key] > 1 else "" for da, key in zip(channels, keys, strict=True)]
    return sorted(range(len(keys)), key=lambda position: (keys[position], ties[position]))


def _identity(da: xr.DataArray) -> dict[Any, Any]:
    attrs = {key: value for key, value in da.attrs.items() if key not in HISTORY}
    if isinstance(attrs.get("misc"), dict):
        attrs["misc"] = without_spans(attrs["misc"])
    return attrs


def _start(da: xr.DataArray) -> int:
    return span_of([times_of(da)])[0] if da.size else 0


def _digest(da: xr.DataArray) -> str:
    from dask.base import tokenize

    return tokenize(da.data, da["time"].variable, repr(_identity(da)), da.attrs["resp"])
