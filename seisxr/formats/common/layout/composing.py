"""From channels, a nodal array or a result to the variables that hold them."""

from __future__ import annotations

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from seisxr.chunked.joining import end_to_end
from seisxr.chunked.plan import Held, Plan
from seisxr.chunked.samples import is_lazy
from seisxr.formats.common.layout.labels import Labels
from seisxr.formats.common.layout.packing import Row, encode_rows
from seisxr.formats.common.layout.variables import (
    AS_TIME,
    CONTENTS_KEY,
    TABLE,
    VERSION,
    VERSION_KEY,
    Entry,
    Variable,
    encode_column,
    sample_attrs,
)
from seisxr.model.channel import Times, label_of, rate_of
from seisxr.model.datasets import unique_names
from seisxr.model.encoding import dumps, encode_attrs
from seisxr.model.errors import warn
from seisxr.model.record import Record
from seisxr.model.results import Result, result_times
from seisxr.model.station.transfer import is_linear
from seisxr.model.time.timeline import Timeline

Content: TypeAlias = Sequence[Record] | Result

MOST_UNPACKED = 256  # channels; a variable costs milliseconds to write and to open
ARRAY = "samples"


@dataclass
class Layout:
    """The contents of a store, and the variables that are to be written to it."""

    contents: list[Entry] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    taken: set[str] = field(default_factory=lambda: set(TABLE))  # names, in lower case
    first_row: int = 0  # of the segment table: those before it are stored already
    rows: int = 0
    timelines: list[Timeline] = field(default_factory=list)

    def root(self) -> dict[str, Any]:
        """Give the attributes of the root."""
        contents = json.dumps(self.contents)
        return {VERSION_KEY: VERSION, CONTENTS_KEY: contents, "coordinates": " ".join(TABLE)}

    def names(self, wishes: Iterable[str]) -> list[str]:
        """Take names for new variables."""
        names = unique_names(wishes, self.taken)
        self.taken.update(name.lower() for name in names)
        return names

    def add_segments(self, times: Times) -> list[int]:
        """Put times in the segment table, and give their first and stop row."""
        first = self.first_row + self.rows
        if isinstance(times, Timeline):
            self.timelines.append(times)
            self.rows += len(times.sizes)
        return [first, self.first_row + self.rows]

    def add_times(self, dim: str, times: Times, lazily: bool) -> Entry:
        """Add a time coordinate, and give what an entry says of it."""
        self.variables[dim] = Variable((dim,), Labels([times], lazily), AS_TIME, "times")
        if not isinstance(times, Timeline):
            return {"time": dim}
        return {"time": dim, "rate": str(times.rate), "segments": self.add_segments(times)}

    def add_table(self, origin: tuple[int] | None = None) -> None:
        """Add the segment table, once all times are in it."""
        for name, column in zip(TABLE, ("starts", "sizes", "phases"), strict=True):
            parts = [getattr(timeline, column) for timeline in self.timelines]
            values = np.concatenate([np.empty(0, np.int64), *parts])
            attrs = AS_TIME if column == "starts" else {}
            self.variables[name] = Variable(("segment",), values, attrs, origin=origin)


def as_content(given: Sequence[Record | xr.DataArray] | Result) -> Content:
    """Give what a writer was handed, with channels and nodal arrays as records."""
    if isinstance(given, xr.DataArray | xr.Dataset):
        return given
    return [Record.of(one) if isinstance(one, xr.DataArray) else one for one in given]


def lay_out(content: Content) -> Layout:
    """Give the layout of a new store."""
    layout = Layout()
    if isinstance(content, xr.DataArray | xr.Dataset):
        add_result(layout, content)
    elif len(content) == 1 and content[0].is_nodal:
        add_array(layout, content[0])
    else:
        add_channels(layout, dict(enumerate(content)), packed=len(content) > MOST_UNPACKED)
    layout.add_table()
    return layout


def add_channels(layout: Layout, channels: dict[int, Record], *, packed: bool) -> None:
    """Add channels, by their numbers in the collection."""
    for record in channels.values():
        if record.frame is not None:
            warn_of_lost_coords(record.frame, ())
    if packed:
        by_type: dict[np.dtype, dict[int, Record]] = {}
        for number, record in channels.items():
            by_type.setdefault(record.dtype, {})[number] = record
        for alike in by_type.values():
            _add_pack(layout, alike)
        return
    names = layout.names(record.attrs.get("id") or "" for record in channels.values())
    for name, (number, record) in zip(names, channels.items(), strict=True):
        dim = "time" if list(channels) == [0] else f"time_{number}"
        times = layout.add_times(dim, record.times, record.is_lazy)
        attrs = sample_attrs(record.attrs, record.attrs.get("gain", 1.0), record.dtype)
        layout.variables[name] = Variable((dim,), record.samples, attrs, "samples")
        layout.contents.append({"name": name, "number": number, **times})


def _add_pack(layout: Layout, channels: dict[int, Record]) -> None:
    """Add channels of one type end to end, as CF's contiguous ragged array."""
    records = list(channels.values())
    stem = f"packed_{len(layout.contents)}"
    parts = ("time", "id", "count", "gain", "units", "catalogue")
    name, *names = layout.names([stem, *(f"{stem}_{part}" for part in parts)])
    time, ids, counts, gain, units, catalogue = names
    along = (f"{name}_sample",)
    across = (f"{name}_channel",)

    first = layout.first_row + layout.rows
    rows = []
    for number, record in channels.items():
        low, high = layout.add_segments(record.times)
        rows.append(Row(number, rate_of(record.times), high - low, record.size, record.attrs))
    entry = {"name": name, "time": time, "catalogue": catalogue, "last": max(channels)}
    layout.contents.append(entry | {"segments": [first, layout.first_row + layout.rows]})

    samples = _packed([record.samples for record in records])
    gains = np.array([_number(record.attrs.get("gain", 1.0)) for record in records])
    own_units = _texts(record.attrs.get("units", "") for record in records)
    is_alike = len(set(own_units)) == 1
    is_alike &= all(is_linear(record.attrs.get("resp")) for record in records)
    shared = {"units": own_units[0] if is_alike else "count"}
    attrs = sample_attrs(shared, gains if is_alike else None, samples.dtype)
    attrs["coordinates"] = time
    labels = Labels([record.times for record in records], samples.is_lazy)
    sizes = np.array([row.size for row in rows])
    layout.variables |= {
        name: Variable(along, samples, attrs, "packed"),
        time: Variable(along, labels, AS_TIME, "times"),
        ids: Variable(across, _texts(record.id for record in records)),
        counts: Variable(across, sizes, {"sample_dimension": along[0]}),
        gain: Variable(across, gains, _scale_of(attrs)),
        units: Variable(across, own_units),
        catalogue: Variable((f"{name}_byte",), encode_rows(rows)),
    }


def _packed(plans: list[Plan]) -> Plan:
    if all(isinstance(plan, Held) and plan.kind for plan in plans):
        return type(plans[0]).end_to_end(plans)
    if not any(plan.is_lazy for plan in plans):
        return end_to_end(plans)
    from seisxr.chunked.schedule import in_shared_tasks

    return in_shared_tasks(plans)


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float | np.integer | np.floating) else np.nan


def _texts(values: Iterable[object]) -> np.ndarray:
    texts = (str(value) for value in values)
    return np.array([text if text.isprintable() else ascii(text) for text in texts], object)


def _scale_of(attrs: dict[str, object]) -> dict[str, Any]:
    """Let the gains be scaled with the samples, so that plain xarray sees them as 1."""
    return {"scale_factor": attrs["scale_factor"]} if "scale_factor" in attrs else {}


def add_array(layout: Layout, record: Record) -> None:
    """Add a nodal array."""
    assert record.frame is not None
    facts = {str(key): own for key, own in record.coords.items() if own.dims == ("channel",)}
    warn_of_lost_coords(record.frame, list(facts))
    layout.taken.add(ARRAY)
    names = dict(zip(facts, layout.names(facts), strict=True))
    coords = {key: _add_column(layout, names, key, facts[key].compute()) for key in facts}
    times = layout.add_times("time", record.times, record.is_lazy)
    gains = facts["gain"].values if "gain" in facts else record.attrs.get("gain", 1.0)
    attrs = sample_attrs(record.attrs, gains, record.dtype)
    attrs["coordinates"] = " ".join(names.values())
    _scale_gains(layout, coords, attrs)
    dims = tuple(map(str, record.dims))
    layout.variables[ARRAY] = Variable(dims, record.samples, attrs, "samples", record.axis)
    layout.contents.append({"name": ARRAY, **times, "coords": coords})


def add_result(layout: Layout, result: Result) -> None:
    """Add an array or a Dataset with any dimensions."""
    entry: Entry = {}
    if isinstance(result, xr.DataArray):
        entry["array"] = dumps(result.name, "the name")
        key = "values" if result.name in (None, *result.coords, *result.dims) else result.name
        dataset = result.to_dataset(name=key)
    else:
        entry["attrs"] = dumps(result.attrs, "attrs")
        dataset = result
    time, times = result_times(dataset)
    keys = list(dict.fromkeys(str(key) for key in (*dataset.dims, *dataset.variables)))
    names = {key: key for key in keys if key == "time"}
    keys = [key for key in keys if key not in names]
    names |= zip(keys, layout.names(keys), strict=True)
    entry["dims"] = {names[str(dim)]: str(dim) for dim in dataset.dims}
    if times is not None:
        entry |= layout.add_times(names[str(time)], times, False)
        entry["time_attrs"] = dumps(dataset.variables[time].attrs, "the attributes of time")
    entry["coords"] = {}
    entry["values"] = {}
    for key, variable in dataset.variables.items():
        if key != time:
            group = "coords" if key in dataset.coords else "values"
            entry[group][str(key)] = _add_column(layout, names, str(key), variable, time)
    coordinates = " ".join(column["name"] for column in entry["coords"].values())
    for key, da in dataset.data_vars.items():
        stored = layout.variables[names[str(key)]]
        if entry["values"][str(key)]["kind"] == "number":
            gains = da.attrs.get("gain", 1.0)
            if "gain" in da.coords:  # one scale for them would not do for several arrays
                gains = da.coords["gain"].values
                gains = gains if len(dataset) == 1 or (gains == 1).all() else None
            stored.attrs = sample_attrs(da.attrs, gains, da.dtype)
            _scale_gains(layout, entry["coords"], stored.attrs)
        stored.attrs = {**stored.attrs, "coordinates": coordinates}
    layout.contents.append(entry)


def _add_column(
    layout: Layout, names: dict[str, str], key: str, variable: xr.Variable, time: Hashable = None
) -> Entry:
    dims = tuple(names.get(str(dim), str(dim)) for dim in variable.dims)
    attrs = encode_attrs(variable.attrs)
    if variable.dtype.kind in "iufc":
        kind = "number"
        data = variable.data if variable.ndim else variable.values
    else:
        kind, data, own = encode_column(variable.values, key)
        attrs |= own
    stored = Variable(dims, data, attrs)
    if time in variable.dims or variable.ndim > 1 or is_lazy(data):
        stored.role = "result"
        stored.axis = variable.dims.index(time) if time in variable.dims else 0
    layout.variables[names[key]] = stored
    dtype = variable.dtype.str if isinstance(variable.dtype, np.dtype) else "|O"
    return {"name": names[key], "kind": kind, "dtype": dtype}


def _scale_gains(layout: Layout, coords: dict[str, Entry], attrs: dict[str, object]) -> None:
    if "gain" in coords:
        gain = layout.variables[coords["gain"]["name"]]
        gain.attrs = {**gain.attrs, **_scale_of(attrs)}


def warn_of_lost_coords(da: xr.DataArray, kept: Sequence[Hashable]) -> None:
    """Name the coordinates other than the time and those `kept`."""
    lost = ", ".join(str(key) for key in da.coords if key not in (*kept, "time"))
    if lost:
        warn(f"The coordinates {lost} of {label_of(da)} are not stored. Put them in misc.")
