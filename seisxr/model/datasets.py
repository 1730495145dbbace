"""Channels as an `xarray.Dataset` or `xarray.DataTree`, and back."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import xarray as xr

from seisxr.chunked.joining import end_to_end
from seisxr.chunked.pieces import Ranges
from seisxr.model.channel import Times, make_array, one_gain, time_dim, times_of
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.time.index import TimeIndex
from seisxr.model.time.timeline import Timeline

_PART_OF = "segment_of"  # on the variables of a split Dataset: the name of the whole channel


def unique_names(ids: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Give each id a name that is safe in a path and differs from the others in any case."""
    names: list[str] = []
    taken = {"segment", "zarr.json", *reserved}
    copies: dict[str, int] = {}
    for id in ids:
        name = stem = re.sub(r"[^A-Za-z0-9._+-]", "_", id)[:200]
        if stem[:1] in ("", ".", "_", "+", "-") or re.fullmatch(r"time(_\d+)?", stem):
            name = stem = "channel" + stem
        while name.lower() in taken:
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}_{copies[stem]}"
        names.append(name)
        taken.add(name.lower())
    return names


def as_arrays(records: Sequence[Record]) -> list[xr.DataArray]:
    """Give records as arrays. Lazy channels of one array read each of its chunks once."""
    lazy = [n for n, record in enumerate(records) if record.has_own_samples and record.is_lazy]
    records = list(records)
    if len(lazy) > 1:
        from seisxr.chunked.graph import sharing

        for number, plan in zip(lazy, sharing([records[n].samples for n in lazy]), strict=True):
            records[number] = records[number].with_samples(plan)
    return [record.array() for record in records]


def split_segments(record: Record) -> list[Record]:
    """Cut a record at its gaps and overlaps. Irregular data is one piece."""
    timeline = record.timeline
    if timeline is None:
        return [record] if record.size else []
    bounds = itertools.pairwise(timeline.bounds.tolist())
    return [record.cut(Ranges.of(*pair), timeline.part(*pair)) for pair in bounds]


def to_dataset(channels: Sequence[Record], *, split: bool = False) -> xr.Dataset:
    """Give each channel, or each segment, a variable."""
    parts = dict(zip(unique_names(record.id for record in channels), channels, strict=True))
    if split:
        wholes = parts
        parts = {}
        for name, record in wholes.items():
            for number, segment in enumerate(split_segments(record) or [record]):
                parts[f"{name}#{number}"] = segment.with_attrs({**record.attrs, _PART_OF: name})
    return dataset_of(dict(zip(parts, as_arrays(list(parts.values())), strict=True)))


def dataset_of(arrays: Mapping[object, xr.DataArray]) -> xr.Dataset:
    """Collect arrays without aligning them: those with equal times share a dimension.

    The dimension is ``time`` if there is only one, and else ``time_0``, ``time_1`` and so on.
    """
    times = {name: times_of(da) for name, da in arrays.items()}
    keys = {name: _fingerprint(axis) for name, axis in times.items()}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    renamed = {}
    for name, da in arrays.items():
        old = time_dim(da)
        new = f"time_{numbers[keys[name]]}" if len(numbers) > 1 else "time"
        if len(da.coords) > 1:
            renamed[name] = da if old == new else da.rename({old: new})
        else:
            dims = tuple(new if dim == old else dim for dim in da.dims)
            renamed[name] = make_array(da.data, dims, times[name], da.attrs, dim=new)
    return with_common_gain(xr.Dataset(renamed))


def with_common_gain(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the indexes of a new Dataset from giving one variable's gain to another."""
    if len({one_gain(da) for da in dataset.data_vars.values()} - {None}) > 1:
        for index in dataset.xindexes.values():
            if isinstance(index, TimeIndex):
                index.gain = np.nan
    return dataset


def whole_channels(records: Iterable[Record]) -> list[Record]:
    """Give every channel by itself, and join again the segments of a split Dataset."""
    groups: dict[object, list[Record]] = {}
    for number, record in enumerate(channels_of(records)):
        groups.setdefault(record.attrs.get(_PART_OF, number), []).append(record)
    channels = []
    for first, *rest in groups.values():
        if _PART_OF in first.attrs:
            first = first.with_attrs({k: v for k, v in first.attrs.items() if k != _PART_OF})
        if rest:
            samples = end_to_end([record.samples for record in (first, *rest)])
            times = joined_times([record.times for record in (first, *rest)])
            first = Record.channel(samples, times, first.attrs)
        channels.append(first)
    return channels


def joined_times(axes: Sequence[Times]) -> Times:
    """Put time axes of one rate end to end."""
    timelines = [times for times in axes if isinstance(times, Timeline)]
    return (
        Timeline.concat(timelines) if timelines else np.concatenate(cast("list[np.ndarray]", axes))
    )


def to_datatree(channels: Sequence[Record]) -> xr.DataTree:
    """Give each channel a node, which holds it as the variable ``samples``."""
    names = unique_names(record.id for record in channels)
    nodes = (xr.DataTree(da.to_dataset(name="samples")) for da in as_arrays(channels))
    return xr.DataTree(children=dict(zip(names, nodes, strict=True)))


def _fingerprint(times: Times) -> tuple[object, ...]:
    if isinstance(times, Timeline):
        return times.rate, times.starts.tobytes(), times.sizes.tobytes(), times.phases.tobytes()
    return (times.tobytes(),)
