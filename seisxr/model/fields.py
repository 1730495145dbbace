"""The fields of channels, such as ``gain`` and ``resp``.

A field is an attribute if all channels of an array share it, and otherwise a coordinate. Only this
module and `nodal` know which.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.joining import Columns, Stacked
from seisxr.chunked.plan import Plan
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.record import Record
from seisxr.model.time.index import TimeIndex

_UNSET: dict[str, object] = {"gain": 1.0, "units": "", "resp": None, "id": "", "name": ""}


def field(record: Record, name: str) -> np.ndarray:
    """Give a value for each channel, or one for them all."""
    variable = record.coords.get(name)
    if variable is None:
        return np.full(1, _shared(record, name), object)
    if record.time_dim in variable.dims:
        raise SeisValueError(f"The {name} of {record.label} changes with time. Split it there.")
    variable = in_memory(variable)
    return (variable.set_dims(record.across) if variable.ndim else variable).values.ravel()


def in_memory(coordinate: xr.Variable) -> xr.Variable:
    """Load a coordinate that ``chunk`` made lazy along with the samples. It is small."""
    if coordinate.chunks is None:
        return coordinate
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of(coordinate.data):  # only the cluster has it
        return coordinate.compute()
    return coordinate.compute(scheduler="synchronous")


def distinct(record: Record, name: str) -> list[Any]:
    """List the different values that the channels have in a field."""
    if name not in record.coords:
        return [_shared(record, name)]
    return list(dict.fromkeys(field(record, name).tolist()))


def gains(record: Record) -> np.ndarray:
    """Give the gains, which must be usable as divisors."""
    values = field(record, "gain")
    try:
        values = values.astype(float)
    except (TypeError, ValueError):
        values = np.array([math.nan])
    if not (np.isfinite(values) & (values != 0)).all():
        raise SeisValueError(
            f"{record.label} has a gain that is 0 or no number. Attach metadata that has one, or "
            "leave that channel out."
        )
    return values


def facts(record: Record) -> dict[Hashable, Any]:
    """Give the attributes of a nodal array, and its coordinates along the channels."""
    dims = (record.channel_dim,)
    columns = {key: column for key, column in record.coords.items() if column.dims == dims}
    return dict([*record.attrs.items(), *columns.items()])


def with_fields(record: Record, **fields: object) -> Record:
    """Set fields. An array holds a value for each channel, or one; anything else is for all."""
    attrs = dict(record.attrs)
    frame = record.frame
    for name, value in fields.items():
        is_array = isinstance(value, np.ndarray)
        values = np.asarray(value) if is_array or name == "gain" else np.empty(1)
        stays_coordinate = name in record.coords and (is_array or name == "gain")
        if frame is not None and (stays_coordinate or (is_array and values.size != 1)):
            across = record.across
            column = np.array(np.broadcast_to(values, record.width)).reshape(tuple(across.values()))
            frame = frame.assign_coords({name: xr.Variable(tuple(across), column)})
            attrs.pop(name, None)
            continue
        attrs[name] = value.item() if isinstance(value, np.ndarray) else value
        if frame is not None:
            frame = frame.drop_vars(name, errors="ignore")
            if name == "id" and frame.ndim == 1:
                frame = frame.rename(attrs["id"] or None)
    changed = record.with_attrs(attrs)
    return changed if frame is None else changed.with_frame(frame)


def without_coords(record: Record, names: Iterable[Hashable]) -> Record:
    """Leave out those of the named coordinates that a record has."""
    if record.frame is None:
        return record
    return record.with_frame(record.frame.drop_vars(list(names), errors="ignore"))


def by_instrument(record: Record, names: tuple[str, ...], work: Callable[..., Plan]) -> Plan:
    """Call ``work(part, *values)`` for each set of channels that agree in the named fields.

    It gives the samples of `part`. They are put side by side, in the order of `record`.
    """
    columns = np.broadcast_arrays(*(field(record, name) for name in names))
    groups: dict[tuple[Hashable, ...], list[int]] = {}
    for number, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        groups.setdefault(values, []).append(number)
    if len(groups) <= 1:
        return work(record, *next(iter(groups), [_UNSET[name] for name in names]))
    if not record.is_nodal:
        raise SeisValueError(f"{', '.join(names)} may differ only in an array of two dimensions.")
    whole = record.with_samples(record.samples)
    parts = [work(whole.columns(np.array(rows)), *values) for values, rows in groups.items()]
    return Columns(Stacked(parts), np.argsort(np.concatenate(list(groups.values()))))


def warn_if_gain_lost(record: Record, taken: float = 1.0) -> None:
    """Warn of one of our arrays that lost its gain: counts would pass as m/s."""
    attrs = record.attrs
    if "gain" in attrs or "gain" in record.coords:
        return
    if _remembered_gain(record) != 1 or ("notes" in attrs and attrs.get("units")):
        warn(
            f"{record.label} has lost its gain, as happens when xarray combines channels or drops "
            f"attributes. It is taken as {taken:g}. State it with .assign_attrs(gain=...), or "
            "call .seis.unscale() before plain xarray."
        )


def _shared(record: Record, name: str) -> object:
    if name != "gain" or name in record.attrs:
        return record.attrs.get(name, _UNSET.get(name))
    gain = float(np.nan_to_num(_remembered_gain(record), nan=1.0))
    warn_if_gain_lost(record, gain)
    return gain


def _remembered_gain(record: Record) -> float:
    """Give the gain that the time index remembers, if xarray has dropped every attribute."""
    if record.frame is None or "units" in record.attrs or "src" in record.attrs:
        return 1.0
    indexes = record.frame.xindexes.values()
    return next((index.gain for index in indexes if isinstance(index, TimeIndex)), 1.0)
