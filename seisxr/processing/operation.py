"""What every operation does before and after its own work."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence

import numpy as np

from seisxr.chunked.plan import Plan
from seisxr.model.channel import Times
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.fields import with_fields
from seisxr.model.notes import noted, parse_note
from seisxr.model.record import Record
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed

_SINGLE = np.dtype(np.float32)
_DOUBLE = np.dtype(np.float64)


def float_dtype(record: Record) -> np.dtype:
    """Give the dtype of a result: float64 for float64, and float32 for all else."""
    dtype = record.dtype
    if dtype.kind not in "biuf":
        raise SeisTypeError(f"Cannot process {record.label}: its samples are {dtype}, not real.")
    return _DOUBLE if dtype.kind == "f" and dtype.itemsize >= 8 else _SINGLE


def each_regular(
    records: Sequence[Record], operation: str, treat: Callable[[Record, Timeline], Record]
) -> list[Record]:
    """Treat the records that have regular samples. One warning names the irregular ones."""
    results = []
    irregular = []
    for record in records:
        refuse_lags(record, operation)
        timeline = record.timeline
        if timeline is not None and record.size:
            record = treat(record, timeline)
        elif record.size:
            irregular.append(record.label)
        results.append(record)
    if irregular:
        warn(f"{operation} left {listed(irregular)} unchanged: it is not regularly sampled.")
    return results


def each_filled(
    records: Sequence[Record], operation: str, treat: Callable[[Record], Record]
) -> list[Record]:
    """Treat the records that have samples, regular or not."""
    for record in records:
        refuse_lags(record, operation)
    return [treat(record) if record.size else record for record in records]


def refuse_lags(record: Record, operation: str) -> None:
    """Refuse correlations, whose times are those of stacks and not of samples."""
    if record.frame is not None and "lag" in record.dims:
        raise SeisValueError(
            f"Cannot run {operation} on correlations or cut windows: it works along time, and "
            "their samples lie along lag. Run it on the recordings, before correlate or cut."
        )


def finish(
    record: Record, samples: Plan | None, note: str, times: Times | None = None, **fields: object
) -> Record:
    """Give a record with a note, and with whichever of samples, times and fields are new."""
    attrs = noted(record.attrs, note)
    if times is not None and record.frame is not None:
        _warn_of_lost_coords(record, note)
    if samples is None and times is None:
        result = record.with_attrs(attrs)
    else:
        result = record.with_samples(samples or record.samples, times, attrs)
    return with_fields(result, **fields) if fields else result


def _warn_of_lost_coords(record: Record, note: str) -> None:
    dim = record.time_dim
    lost = [str(key) for key, column in record.coords.items() if key != dim and dim in column.dims]
    if lost:
        call = parse_note(note).call
        warn(f"{call} changed the times of {record.label}, and dropped {', '.join(lost)}.")


def check_number(name: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse an argument that is not a number from `low` to `high`."""
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise SeisValueError(f"{name} must be a number {limits}, not {value!r}.")


def check_count(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Refuse an argument that is not a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral):
        raise SeisValueError(f"{name} must be a whole number, not {value!r}.")
    check_number(name, value, low, high)
