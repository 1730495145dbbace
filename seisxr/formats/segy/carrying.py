"""The headers of each trace or record on their way from reading to writing, in ``misc["segy"]``.

A row has under "file" what all traces of its file share. Its other fields are numbers for one
trace, or for a record of an array, packed columns.
"""

from __future__ import annotations

import functools
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.segy import fields
from seisxr.formats.segy.meaning import Columns
from seisxr.model.spans import Span, Spans, rows_by_segment, rows_of
from seisxr.model.time.syntax import SECOND
from seisxr.model.time.timeline import Timeline

KEY = "segy"
TRACE_FIELDS = {*fields.names(fields.TRACE), *fields.names(fields.EXTENSION)}
TRACE_FIELDS -= {"header_name", "own_extra_headers"}

_FILE_FIELDS = {*fields.OLD_BINARY, "text_header", "extended_text", "file_time_basis"}
_FIELDS = TRACE_FIELDS | _FILE_FIELDS


@dataclass
class Carried:
    """The headers of one segment."""

    values: dict[str, Any]  # a number, or for an array perhaps one for each channel
    shift: int | None = None  # ns from the start that was read; None if it was not read
    timing: str | None = None  # what gave that start
    traces: int = 0  # how many its file had
    missing: tuple[str, ...] = ()  # fields whose channels can no longer be told


def shared_facts(
    described: Mapping[str, object], columns: Columns, timing: str | None
) -> tuple[dict[str, Any], list[str]]:
    """Give what the traces of a file share, and the names of the fields in which they differ."""
    shared = {name: value for name, value in described.items() if name in _FILE_FIELDS and value}
    shared |= {"traces": columns.count, "timing": timing}
    varying = []
    for name, column in columns.items():
        if (column == column[0]).all():
            shared[name] = column[0].item()
        else:
            varying.append(name)
    return shared, varying


def spans_of(facts: dict[str, object], start: int, size: int, rate: Fraction) -> Spans:
    """Give facts for the time that a trace covers."""
    return Spans(((start, start + size * SECOND * rate.denominator // rate.numerator, facts),))


def pack(column: np.ndarray) -> bytes | int | float:
    """Make a column small: a day of files has thousands. Most columns rise in even steps."""
    if (column == column[0]).all():
        return column[0].item()
    steps = np.diff(column.view(np.int64), prepend=0).astype("<i8")
    return column.dtype.kind.encode() + zlib.compress(steps.data, 1)


def trace_numbers(ids: Sequence[str]) -> np.ndarray | None:
    """Give the places of traces in their record, if their ids still tell them."""
    matches = [re.match(r"[^.]*\.(\d{5,9})\.", str(id)) for id in ids]
    numbers = [int(match[1]) for match in matches if match]
    return np.array(numbers) if len(numbers) == len(ids) else None


def by_segment(misc: Mapping[str, object], ids: Sequence[str], timeline: Timeline) -> list[Carried]:
    """Give the headers of each segment of some channels. The user's values in ``misc`` win."""
    listed = {name: misc[name] for name in _FIELDS & misc.keys()}
    rows = rows_of(misc, KEY)
    # Arrays, and channels read with full=True, list the whole of their first header.
    is_all_listed = len(rows) == 1 and "sample_format" in misc
    if rows and not is_all_listed:
        every = [_values(row, ids)[0] for row in rows] if listed else []
        listed = {k: v for k, v in listed.items() if not _is_as_read(k, v, every)}
    found = []
    chosen = rows_by_segment(rows, timeline)
    starts = timeline.starts.tolist()
    if len(rows) == 1 and not any(chosen):  # the user has set another start
        chosen = [(starts[0], starts[0], rows[0][2])] * len(starts)
    for row, start in zip(chosen, starts, strict=True):
        if row is None:
            found.append(Carried(listed))
            continue
        values, missing = ({}, ()) if is_all_listed else _values(row, ids)
        file = row[2]["file"]
        shift = start - row[0]
        found.append(Carried(values | listed, shift, file["timing"], file["traces"], missing))
    return found


def _values(row: Span, ids: Sequence[str]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Give the fields of a row, and the names of those that cannot be given to these channels."""
    facts = row[2]["file"] | row[2]
    values = {name: facts[name] for name in _FIELDS & facts.keys()}
    packed = [name for name, value in values.items() if isinstance(value, bytes)]
    numbers = _cached_numbers(tuple(ids)) if packed else None
    missing = []
    for name in packed:
        column = _unpack(values.pop(name))
        if numbers is None or numbers.max() >= len(column):
            missing.append(name)
        else:
            values[name] = column[numbers]
    return values, tuple(missing)


_cached_numbers = functools.lru_cache(maxsize=1)(trace_numbers)


@functools.lru_cache(maxsize=64)
def _unpack(packed: bytes) -> np.ndarray:
    steps = np.frombuffer(zlib.decompress(packed[1:]), "<i8")
    return steps.cumsum().view(np.float64 if packed[:1] == b"f" else np.int64)


def _is_as_read(name: str, value: object, every: Sequence[Mapping[str, object]]) -> bool:
    return any(np.all(values.get(name, 0) == value) for values in every)
