"""Aligning channels into one nodal array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from seisxr.model.channel import GEO_COORDS, GRID_COORDS, is_lazy, label_of, timeline_of
from seisxr.model.datasets import join_samples
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.nodal import ALWAYS_COORDS, make_nodal
from seisxr.model.notes import make_note
from seisxr.model.options import get_options
from seisxr.model.station.epochs import processing_steps
from seisxr.model.station.locations import GeoLoc, NodalLoc
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Integers, Timeline
from seisxr.model.values import equal_values

_TOLERANCE = 0.05  # of a sample: the jitter of clocks, far below what shifts a phase


def stack_channels(channels: Sequence[xr.DataArray], *, trim: bool = False) -> xr.DataArray:
    """Give the channels as rows of one array, on the times of the first."""
    if not channels:
        raise SeisValueError("There are no channels to make an array from.")
    rows, timeline = aligned_samples(channels, trim=trim)
    every = [da.attrs for da in channels]
    coords, attrs = split_facts(every)
    attrs["notes"] = _notes(every)
    return make_nodal(_stacked(rows), ("channel", "time"), timeline, coords, attrs)


def aligned_samples(channels: Sequence[xr.DataArray], *, trim: bool) -> tuple[list[Any], Timeline]:
    """Give the samples of each channel, and their times. `trim` keeps what all of them cover."""
    timelines, rows = _checked_timelines(channels), [da.data for da in channels]
    if trim and not all(timelines[0].equals(timeline) for timeline in timelines):
        rows, timelines = _trimmed(rows, timelines)
    for da, timeline in zip(channels[1:], timelines[1:], strict=True):
        _check_same_times(channels[0], timelines[0], da, timeline)
    return rows, timelines[0]


def chunked_alike(rows: Sequence[Any]) -> list[Any]:
    """Give all the chunks of the first lazy one: the union of their edges would be tiny chunks."""
    import dask.array

    chunks = next(row for row in rows if is_lazy(row)).chunks
    return [dask.array.asarray(row).rechunk(chunks) for row in rows]


def _refusal(cause: str) -> SeisValueError:
    return SeisValueError(f"Cannot align the channels into one array: {cause}")


def _checked_timelines(channels: Sequence[xr.DataArray]) -> list[Timeline]:
    timelines: list[Timeline] = []
    for da in channels:
        timeline = timeline_of(da)
        if timeline is None or not da.size:
            kind = "is irregularly sampled" if da.size else "has no samples"
            raise _refusal(f"{label_of(da)} {kind}. Leave it out.")
        if timelines and timeline.rate != timelines[0].rate:
            raise _refusal(
                f"{label_of(channels[0])} is at {float(timelines[0].rate):.10g} Hz and "
                f"{label_of(da)} at {float(timeline.rate):.10g} Hz. Call .seis.resample first."
            )
        if not timeline.increasing:
            raise _refusal(f"{label_of(da)} overlaps itself. Call .seis.merge first.")
        timelines.append(timeline)
    return timelines


def _check_same_times(
    first: xr.DataArray, ours: Timeline, da: xr.DataArray, theirs: Timeline
) -> None:
    period = float(ours.period)
    same_sizes = np.array_equal(ours.sizes, theirs.sizes)
    if same_sizes and np.abs(ours.starts - theirs.starts).max() <= _TOLERANCE * period:
        return
    count = len(ours.starts) if len(ours.starts) == len(theirs.starts) else 1
    lags = (theirs.starts[:count] - ours.starts[:count]) / period
    worst = int(np.abs(lags - np.rint(lags)).argmax())
    if (fraction := abs(lags[worst] - round(lags[worst]))) > _TOLERANCE:
        raise _refusal(
            f"from {format_time(theirs.starts[worst])} the samples of {label_of(da)} fall "
            f"{fraction:.2f} of a sample from those of {label_of(first)}, so their times would "
            "change. Keep them as SeisData, or leave that channel out."
        )
    raise _refusal(
        f"they cover different times. {label_of(first)}: {ours!r}. {label_of(da)}: {theirs!r}. "
        "Call to_nodal(trim=True) to keep what all cover, or fill with .seis.ungap and .seis.sync."
    )


def _trimmed(rows: list[Any], timelines: list[Timeline]) -> tuple[list[Any], list[Timeline]]:
    """Cut every channel to the stretches of time that all of them cover."""
    slack = int(timelines[0].period * 49 / 100)
    begins = np.concatenate([t.starts for t in timelines]) - slack
    ends = np.concatenate([t.ends for t in timelines]) + slack
    stamps, steps = np.r_[begins, ends], np.repeat([1, -1], len(begins))
    order = stamps.argsort(kind="stable")
    inside = np.flatnonzero(steps[order].cumsum() == len(timelines))
    lows, highs = stamps[order][inside], stamps[order][inside + 1]
    kept_rows, kept_times = [], []
    for row, timeline in zip(rows, timelines, strict=True):
        first: Integers = timeline.search(lows)
        counts = timeline.search(highs + 1) - first
        if not counts.any():
            raise _refusal("there is no time that all of them cover. Look at .segments.")
        first, counts = first[counts > 0], counts[counts > 0]
        segments = timeline.segment_of(first)
        kept_times.append(timeline.runs(segments, first - timeline.bounds[segments], counts))
        kept_rows.append(join_samples([row[a : a + n] for a, n in zip(first, counts, strict=True)]))
    return kept_rows, kept_times


def _stacked(rows: list[Any]) -> Any:
    if not any(map(is_lazy, rows)):
        return np.stack(rows)
    import dask.array

    stacked = dask.array.stack(chunked_alike(rows))
    together = get_options().chunk_bytes // (max(stacked.chunks[1]) * stacked.dtype.itemsize)
    return stacked.rechunk({0: max(together, 1)})


def split_facts(every: Sequence[Mapping[Any, Any]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the channels' attributes into coordinates, and attributes that all share. Not notes."""
    coords = {key: np.array([attrs[key] for attrs in every]) for key in ALWAYS_COORDS}
    coords |= _positions([attrs["loc"] for attrs in every])
    shared: dict[str, Any] = {"src": every[-1]["src"]}
    for key in dict.fromkeys(key for attrs in every for key in attrs):
        if key not in (*ALWAYS_COORDS, *shared, "loc", "fs", "notes"):
            values = [attrs.get(key) for attrs in every]
            if all(equal_values(value, values[0]) for value in values[1:]):
                shared[key] = values[0]
            else:
                is_plain = {type(value) for value in values} in ({str}, {float}, {int})
                coords[key] = np.array(values) if is_plain else _objects(values)
    if "distance" not in coords and all("distance" in attrs["misc"] for attrs in every):
        coords["distance"] = np.array([attrs["misc"]["distance"] for attrs in every])
    return coords, shared


def _positions(places: list[Any]) -> dict[str, Any]:
    kinds = {type(place) for place in places if place is not None}
    if not kinds:
        return {}
    names = GEO_COORDS if kinds == {GeoLoc} else GRID_COORDS if kinds == {NodalLoc} else ()
    columns = {k: np.array([getattr(place, k, None) for place in places], float) for k in names}
    columns = {key: column for key, column in columns.items() if not np.isnan(column).all()}
    if list(columns) == ["x"]:
        return {"distance": columns["x"]}
    is_complete = {"lat", "az", "x"} & set(columns) and not any(
        getattr(p, "datum", "") for p in places
    )
    return columns if is_complete else columns | {"loc": _objects(places)}


def _notes(every: list[dict[Any, Any]]) -> list[str]:
    """Keep the first channel's history: that of thousands would be thousands of lines."""
    if len({tuple(processing_steps(attrs["notes"])) for attrs in every}) > 1:
        warn("The channels were processed differently; the array keeps the notes of the first.")
    return [*every[0]["notes"], make_note("processing", "to_nodal()", f"{len(every)} channels")]


def _objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values))
