"""Segments and gaps as DataFrames."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from seisxr.model.channel import Times
from seisxr.model.timeline import Timeline
from seisxr.model.times import SECOND

_TIME = "datetime64[ns]"


def segment_table(channels: Iterable[tuple[str, Times]]) -> pd.DataFrame:
    """List segments, one a row. An irregular channel is one segment with ``fs`` 0."""
    rows: list[tuple] = []
    for number, (id, times) in enumerate(channels):
        if isinstance(times, Timeline):
            rows.append((number, id, times.starts, times.ends, times.sizes, float(times.rate)))
        elif len(times):
            rows.append((number, id, [times.min()], [times.max()], [len(times)], 0.0))
    columns = {"start": _TIME, "end": _TIME, "samples": "int64", "fs": "float64"}
    return _table(rows, columns)


def gap_table(channels: Iterable[tuple[str, Times]]) -> pd.DataFrame:
    """List breaks, one a row: the samples on either side, and the seconds missing.

    An overlap has a negative duration.
    """
    rows = []
    for number, (id, times) in enumerate(channels):
        if isinstance(times, Timeline):
            before, after, missing = times.breaks()
            rows.append((number, id, before, after, missing / SECOND))
    return _table(rows, {"start": _TIME, "end": _TIME, "duration": "float64"})


def _table(rows: list[tuple], columns: dict[str, str]) -> pd.DataFrame:
    counts = [len(row[2]) for row in rows]
    table = {
        "channel": np.repeat(np.array([row[0] for row in rows], np.int64), counts),
        "id": np.repeat(np.array([row[1] for row in rows], object), counts),
    }
    for position, (name, dtype) in enumerate(columns.items(), 2):
        parts = [np.broadcast_to(row[position], n) for row, n in zip(rows, counts, strict=True)]
        table[name] = np.concatenate(parts or [np.empty(0)]).astype(dtype)
    return pd.DataFrame(table)
