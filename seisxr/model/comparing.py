"""When two channels are equal, and which comes first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from seisxr.model.channel import span_of
from seisxr.model.record import Record
from seisxr.model.spans import without_spans
from seisxr.model.station.verbatim import STATIONXML
from seisxr.model.time.timeline import Timeline
from seisxr.model.values import equal_values

HISTORY = ("notes", "src", STATIONXML)  # how the data got here is no part of what it is


def same_channel(first: Record, second: Record) -> bool:
    """Compare samples, times and every attribute but the history and the headers of files."""
    return equal_values(_identity(first), _identity(second)) and first.array().equals(
        second.array()
    )


def same_times(first: Record, second: Record) -> bool:
    """Tell whether two arrays have their samples at the same times."""
    ours = first.times
    theirs = second.times
    if isinstance(ours, Timeline) and isinstance(theirs, Timeline):
        return ours.equals(theirs)
    return type(ours) is type(theirs) and np.array_equal(ours, theirs)  # type: ignore[arg-type]


def in_order(channels: Sequence[Record]) -> list[int]:
    """Give the positions of channels by id, rate, start and size.

    The result does not depend on the order given: ties go by a hash, which computes nothing.
    """
    keys = [
        (record.attrs["id"], record.attrs["fs"], _start(record), record.size) for record in channels
    ]
    counts = Counter(keys)
    ties = [
        _digest(record) if counts[key] > 1 else ""
        for record, key in zip(channels, keys, strict=True)
    ]
    return sorted(range(len(keys)), key=lambda position: (keys[position], ties[position]))


def _identity(record: Record) -> dict[Any, Any]:
    attrs = {key: value for key, value in record.attrs.items() if key not in HISTORY}
    if isinstance(attrs.get("misc"), dict):
        attrs["misc"] = without_spans(attrs["misc"])
    return attrs


def _start(record: Record) -> int:
    return span_of([record.times])[0] if record.size else 0


def _digest(record: Record) -> str:
    from dask.base import tokenize

    da = record.array()
    return tokenize(da.data, da["time"].variable, repr(_identity(record)), record.attrs["resp"])
