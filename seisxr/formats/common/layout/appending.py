"""What must be written to add later times or other channels to a store, and what is refused."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from seisxr.chunked.plan import Plan
from seisxr.formats.common.layout import composing
from seisxr.formats.common.layout.composing import Content, Layout
from seisxr.formats.common.layout.labels import Labels
from seisxr.formats.common.layout.reading import Contents
from seisxr.formats.common.layout.variables import (
    AS_TIME,
    TABLE,
    VERSION,
    Entry,
    StoredVariable,
    Variable,
    restored_attrs,
    sample_attrs,
)
from seisxr.formats.contract import GEOMETRY, Header
from seisxr.model.channel import Times, extents, rate_of
from seisxr.model.encoding import dumps
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.record import Record
from seisxr.model.spans import joined_spans
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.values import equal_values

# What gives samples their meaning, with the value of each that is not stated.
_FACTS = {"gain": 1.0, "units": "", "loc": None, "resp": None, "gauge_length": None}


class _Refused(Exception):
    """The data does not fit the store, for the reason given."""


class _Known(NamedTuple):
    """The latest part of a stored channel, and its entry."""

    header: Header
    entry: Entry


def extend(stored: Contents, names: Iterable[str], content: Content) -> Layout:
    """Give the layout of a store, whose variables have these names, with `content` added."""
    layout = Layout(copy.deepcopy(stored.entries), taken={name.lower() for name in names})
    try:
        if stored.version != VERSION:
            raise _Refused("it has an older layout. Read it and write it again, once")
        layout.first_row = stored.variable(TABLE[0]).shape[0]
        fresh = Layout()
        if isinstance(content, xr.DataArray | xr.Dataset):
            _require_kind(stored, "a result")
            composing.add_result(fresh, content)
            _extend_array(layout, stored, fresh)
        elif len(content) == 1 and content[0].is_nodal:
            _require_kind(stored, "a nodal array")
            composing.add_array(fresh, content[0])
            _extend_array(layout, stored, fresh)
        elif content:
            _require_kind(stored, "channels")
            _extend_channels(layout, stored, content)
    except _Refused as refusal:
        raise SeisValueError(
            f"Cannot append to {stored.file.name}: {refusal}. The store is as it was."
        ) from None
    layout.add_table((layout.first_row,))
    return layout


def _require_kind(stored: Contents, kind: str) -> None:
    if stored.kind != kind:
        raise _Refused(f"it holds {stored.kind}, and this is {kind}. Write another store")


def _extend_channels(layout: Layout, stored: Contents, records: Sequence[Record]) -> None:
    known = _known_channels(layout, stored, records)
    numbers = (own["last" if "last" in own else "number"] for own in layout.contents)
    count = 1 + max(numbers, default=-1)
    continued: set[int] = set()
    others: dict[int, Record] = {}
    is_packed = False
    for record in records:
        namesakes = known.get(record.attrs.get("id", ""))
        if not namesakes:
            others[count] = record
            count += 1
            continue
        number = _match(record, namesakes, continued)
        continued.add(number)
        header, entry = namesakes[number]
        for other in namesakes.values():
            _require_later(record.label, _times(other.header), record.times)
        if "catalogue" in entry:
            others[number] = record
            is_packed = True
        else:
            _continue_channel(layout, header, entry, record)
    if others:
        is_packed = is_packed or len(others) > composing.MOST_UNPACKED
        composing.add_channels(layout, others, packed=is_packed)


def _known_channels(
    layout: Layout, stored: Contents, records: Sequence[Record]
) -> dict[str, dict[int, _Known]]:
    """Find stored channels by id and number. Older packs are read only until each record fits."""
    known: dict[str, dict[int, _Known]] = {}
    waiting: dict[str, list[Record]] = {}
    for record in records:
        waiting.setdefault(record.attrs.get("id", ""), []).append(record)
    for position, entry in reversed(list(enumerate(layout.contents))):
        if "catalogue" in entry and not any(waiting.values()):
            continue
        with stored.explaining():
            found = list(stored.numbered(position))
        for number, header in found:
            own = known.setdefault(header.id, {})
            if number in own and own[number].header.size:
                continue
            own[number] = _Known(header, entry)
            candidates = waiting.get(header.id, [])
            for record in candidates:
                if (header.size or not record.size) and not _mismatch(header, record):
                    candidates.remove(record)
                    break
    return known


def _match(record: Record, namesakes: Mapping[int, _Known], continued: set[int]) -> int:
    """Give the number of the stored channel that a record continues."""
    reason = f"{record.label} comes more often than it is stored. Merge the new data first"
    for number in sorted(namesakes.keys() - continued):
        reason = _mismatch(namesakes[number].header, record)
        if not reason:
            return number
    raise _Refused(reason)


def _mismatch(header: Header, record: Record) -> str:
    """Say why a record is not the same channel as a stored one of its id, if it is not."""
    try:
        _require_same_rate(record.label, _times(header), record.times)
        _require_same_facts(record.label, header.attrs, record.attrs)
        _require_fitting_type(record.label, header.dtype, record.dtype)
    except _Refused as refusal:
        return str(refusal)
    return ""


def _continue_channel(layout: Layout, header: Header, entry: Entry, record: Record) -> None:
    if record.frame is not None:
        composing.warn_of_lost_coords(record.frame, ())
    _continue_times(layout, entry, _times(header), record.times, record.is_lazy)
    attrs = _with_later_misc(header.attrs, record.attrs)
    encoded = sample_attrs(attrs, attrs.get("gain", 1.0), header.dtype)
    variable = Variable((entry["time"],), record.samples, encoded, "samples", 0, (header.size,))
    layout.variables[entry["name"]] = variable


def _with_later_misc(old: Mapping[Any, object], new: Mapping[Any, object]) -> dict[Any, Any]:
    """Keep the first attributes, as reading several files does, with the spans and logs of all."""
    first = old.get("misc")
    later = new.get("misc")
    if not (isinstance(first, Mapping) and isinstance(later, Mapping)):
        return dict(old)
    misc = {**first, **joined_spans([first, later])}
    if isinstance(first.get("log"), list) and isinstance(later.get("log"), list):
        misc["log"] = first["log"] + later["log"]
    return {**old, "misc": misc}


def _continue_times(layout: Layout, entry: Entry, old: Times, new: Times, lazily: bool) -> None:
    if isinstance(old, Timeline) and isinstance(new, Timeline):
        new = _on_the_grid(old, new)
        entry["segments"] += layout.add_segments(new)
    dim = entry["time"]
    layout.variables[dim] = Variable(
        (dim,), Labels([new], lazily), AS_TIME, "times", 0, (old.size,)
    )


def _on_the_grid(old: Timeline, new: Timeline) -> Timeline:
    """Let a start within half a sample of the stored end make no gap, as between two files."""
    if not (old.size and new.size):
        return new
    due = old.runs(slice(-1, None), old.sizes[-1:], new.sizes[:1])
    if 2 * abs(int(new.starts[0] - due.starts[0])) > old.period:
        return new
    starts = np.append(due.starts, new.starts[1:])
    return Timeline(new.rate, starts, new.sizes, np.append(due.phases, new.phases[1:]))


def _extend_array(layout: Layout, stored: Contents, fresh: Layout) -> None:
    """Add a nodal array or a result, which `fresh` holds as if it were written alone."""
    (entry,) = layout.contents
    (new,) = fresh.contents
    if "time" not in entry or entry["time"] != new.get("time"):
        raise _Refused("only data with the same time dimension as the stored can be added")
    with stored.explaining():
        old_times = stored.times(entry)
    labels = fresh.variables[new["time"]].data
    new_times = labels.axes[0]
    _require_same_rate("the data", old_times, new_times)
    if "values" not in entry and _has_other_channels(stored, entry, fresh, old_times, new_times):
        dim = "channel"
    else:
        dim = entry["time"]
        _require_later("the data", old_times, new_times)
        _continue_times(layout, entry, old_times, new_times, labels.is_lazy)

    columns = _columns(entry)
    new_columns = _columns(new)
    if "array" in entry and "array" in new:  # its name does not matter
        new_columns = new["coords"] | dict(
            zip(entry["values"], new["values"].values(), strict=True)
        )
    if columns.keys() != new_columns.keys():
        key = min(columns.keys() ^ new_columns.keys())
        raise _Refused(f"only {'the store' if key in columns else 'the data'} has {key}")
    varying = []
    for key, column in columns.items():
        old = stored.variable(column["name"])
        variable = fresh.variables[new_columns[key]["name"]]
        _require_same_shape(key, old, variable, dim)
        _require_same_facts(key, restored_attrs(old.attrs), restored_attrs(variable.attrs))
        if dim in old.dims:
            _widen(key, column, new_columns[key])
            layout.variables[column["name"]] = _grown(old, variable, dim)
        elif difference := _difference(key, old.values(), np.asarray(variable.data)):
            if "values" in entry or key in (*GEOMETRY, *_FACTS):
                raise _Refused(difference)
            varying.append(key)
    if varying:
        warn(
            f"{stored.file.name} keeps its first values of {', '.join(varying)}, which differ now."
        )
    if "gain" in columns:
        _drop_scale_if_gains_differ(layout, stored, columns["gain"]["name"])


def _columns(entry: Entry) -> dict[str, Entry]:
    """List the variables of an array's entry, but for the time."""
    return entry["coords"] | entry.get("values", {"the array": {"name": composing.ARRAY}})


def _has_other_channels(
    stored: Contents, entry: Entry, fresh: Layout, old: Times, new: Times
) -> bool:
    """Tell an array of other channels at the stored times, and see that their labels are new."""
    if isinstance(old, Timeline) and isinstance(new, Timeline):
        is_simultaneous = old.equals(new)
    else:
        is_simultaneous = equal_values(old, new)
    if not is_simultaneous:
        return False
    for key in ("id", "channel"):
        taken = stored.variable(entry["coords"][key]["name"]).values()
        variable = fresh.variables[fresh.contents[0]["coords"][key]["name"]]
        shared = set(taken.tolist()).intersection(variable.data.tolist())
        count = len(variable.data)
        if shared and key == "channel" and np.array_equal(variable.data, np.arange(count)):
            variable.data = variable.data + taken.max() + 1  # they were only positions
        elif shared:
            raise _Refused(f"it has the {key} {min(shared)} at these times already: an overlap")
    return True


def _grown(old: StoredVariable, variable: Variable, dim: str) -> Variable:
    origin = tuple(size * (own == dim) for own, size in zip(old.dims, old.shape, strict=True))
    attrs = old.attrs
    axis = variable.axis
    if isinstance(variable.data, Plan):
        axis = old.dims.index("time")
        later = _with_later_misc(restored_attrs(old.attrs), restored_attrs(variable.attrs))
        if "misc" in later and "misc" in attrs:
            attrs = {**attrs, "misc": dumps(later["misc"])}
    return replace(variable, dims=old.dims, attrs=attrs, axis=axis, origin=origin)


def _drop_scale_if_gains_differ(layout: Layout, stored: Contents, name: str) -> None:
    """Label the samples as counts, once no single factor turns them into their units."""
    if name not in layout.variables:
        return
    gains = np.append(stored.variable(name).values(), layout.variables[name].data)
    if len(np.unique(gains)) < 2:
        return
    for variable in layout.variables.values():
        attrs = {key: value for key, value in variable.attrs.items() if key != "scale_factor"}
        if "coordinates" in attrs:
            counts = sample_attrs(restored_attrs(attrs), None, variable.data.dtype)
            attrs = counts | {"coordinates": attrs["coordinates"]}
        variable.attrs = attrs


def _widen(key: str, column: Entry, new: Entry) -> None:
    """See that a variable can take new values, and let text be as wide as the longest."""
    kind = column.get("kind", "number")
    if kind != new.get("kind", "number"):
        raise _Refused(f"{key} holds values of another kind than the stored")
    if kind != "number" and not (column["dtype"] + new["dtype"]).count("Str"):
        column["dtype"] = np.result_type(column["dtype"], new["dtype"]).str


def _difference(key: str, old: np.ndarray, new: np.ndarray) -> str:
    """Describe the first value in which a coordinate differs, if there is one."""
    if old.dtype.kind not in "biufc" or new.dtype.kind not in "biufc":
        old = old.astype(object)
        new = new.astype(object)
    places = np.flatnonzero((old != new) & ((old == old) | (new == new)))
    if not len(places):
        return ""
    place = places[0]
    return f"{key} number {place} is {new.flat[place]!s:.80}, but {old.flat[place]!s:.80} is stored"


def _require_same_shape(key: str, old: StoredVariable, new: Variable, dim: str) -> None:
    order = sorted if isinstance(new.data, Plan) else list
    if order(old.dims) != order(new.dims):
        raise _Refused(f"{key} has the dimensions {new.dims}, but {old.dims} are stored")
    sizes = dict(zip(new.dims, new.shape, strict=True))
    for own, size in zip(old.dims, old.shape, strict=True):
        if own != dim and sizes[own] != size:
            raise _Refused(f"the data has {sizes[own]} along {own}, but {size} are stored")
    if dim in old.dims and old.dtype.kind in "biufc":
        _require_fitting_type(key, old.dtype, new.data.dtype)


def _require_same_rate(label: str, old: Times, new: Times) -> None:
    rates = [rate_of(times) for times in (new, old)]
    if rates[0] != rates[1]:
        given, kept = (f"{float(rate):.12g} Hz" if rate else "irregular" for rate in rates)
        raise _Refused(f"the sampling rate of {label} is {given}, but the stored one is {kept}")


def _require_same_facts(label: str, old: Mapping[Any, object], new: Mapping[Any, object]) -> None:
    for key, unset in _FACTS.items():
        kept = old.get(key, unset)
        given = new.get(key, unset)
        if not equal_values(kept, given):
            raise _Refused(f"{label} has {key} {given!r:.200}, but {kept!r:.200} is stored")


def _require_fitting_type(label: str, old: np.dtype, new: np.dtype) -> None:
    if not np.can_cast(new, old):
        raise _Refused(f"{label} holds {new}, which the stored {old} cannot. Convert it first")


def _require_later(label: str, old: Times, new: Times) -> None:
    if not (old.size and new.size):
        return
    end = int(extents(old)[1].max())
    start = int(extents(new)[0].min())
    margin = old.period / 2 if isinstance(old, Timeline) else 1
    if start - end < margin:
        hint = ". Reading includes the sample at its end, so start just after it"
        raise _Refused(
            f"{label} starts at {format_time(start)}, and the stored samples go on to "
            f"{format_time(end)}. Only later times can be added, without overlap"
            + (hint if start == end else "")
        )


def _times(header: Header) -> Times:
    assert header.times is not None
    return header.times
