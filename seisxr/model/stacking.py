"""Aligning channels into one nodal array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.joining import Stacked, side_by_side
from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.placing import Filler, placed
from seisxr.chunked.plan import Plan
from seisxr.chunked.samples import window
from seisxr.model.channel import Attrs, rate_of
from seisxr.model.comparing import same_times
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import facts
from seisxr.model.fills import Fill, checked_fill
from seisxr.model.nodal import ALWAYS_COORDS, GEO_COORDS, GRID_COORDS, as_nodal, nodal_record
from seisxr.model.notes import call_text, make_note
from seisxr.model.record import Record
from seisxr.model.station.epochs import processing_steps
from seisxr.model.station.locations import GeoLoc, NodalLoc
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.values import equal_values

_TOLERANCE = 0.05  # of a sample: the jitter of clocks, far below what shifts a phase
_WANDER = 1e-3  # rates that differ by a larger share are different settings


def stack_channels(
    channels: Sequence[Record],
    *,
    trim: bool = False,
    fill: Fill | None = None,
    is_aligned: bool = False,
) -> Record:
    """Give the channels as rows of one array. `is_aligned` tells that `align` has just run."""
    if not channels:
        raise SeisValueError("There are no channels to make an array from.")
    if fill is None:
        is_nearly_even = is_aligned and _within_a_sample(_checked_timelines(channels))
        samples, timeline = aligned_samples(channels, trim=trim or is_nearly_even)
    else:
        samples, timeline = _filled(channels, checked_fill(fill), trim)
    every = [record.attrs for record in channels]
    coords, attrs = split_facts(every)
    attrs["notes"] = _notes(
        every, call_text("to_nodal", **({} if fill is None else {"fill": fill}))
    )
    return nodal_record(samples, ("channel", "time"), timeline, coords, attrs)


def aligned_samples(channels: Sequence[Record], *, trim: bool) -> tuple[Plan, Timeline]:
    """Give the samples side by side, and their times. `trim` keeps what all channels cover."""
    timelines = _checked_timelines(channels)
    rows = [record.samples for record in channels]
    if trim and not all(timelines[0].equals(timeline) for timeline in timelines):
        rows, timelines = _trimmed(rows, timelines)
    for record, timeline in zip(channels[1:], timelines[1:], strict=True):
        if timeline is not timelines[0]:
            _check_same_times(channels[0], timelines[0], record, timeline)
    return side_by_side(rows), timelines[0]


def common_rate(channels: Sequence[Record]) -> Fraction | None:
    """Give the rate to align channels at: the simplest, if only their clocks make them differ."""
    rates = {record.timeline.rate: record for record in channels if record.timeline is not None}
    if not rates:
        return None
    if max(rates) > min(rates) * (1 + _WANDER):
        raise _rate_refusal(rates[min(rates)], rates[max(rates)])
    return min(rates, key=lambda rate: (rate.denominator, rate))


def join_arrays(parts: Sequence[Record]) -> Record:
    """Put nodal arrays side by side, with the notes of the first.

    An attribute in which they differ becomes a coordinate.
    """
    parts = [as_nodal(record) for record in parts]
    first = parts[0]
    if not all(same_times(first, record) for record in parts[1:]):
        raise SeisValueError(
            "The channels of one nodal array share their times, and these would not. "
            "Start from sx.SeisData(array) to treat them apart."
        )
    every = [facts(record) for record in parts]
    attrs: Attrs = {key: first.attrs[key] for key in ("notes", "src") if key in first.attrs}
    coords = {str(key): v for key, v in first.coords.items() if "channel" not in v.dims}
    del coords["time"]
    for key in dict.fromkeys(str(key) for own in every for key in own if key not in attrs):
        values = [own.get(key) for own in every]
        columns = [value for value in values if isinstance(value, xr.Variable)]
        if not columns and all(equal_values(value, values[0]) for value in values):
            attrs[key] = values[0]
        else:
            column = _column(values, [record.width for record in parts])
            coords[key] = xr.Variable("channel", column, columns[0].attrs if columns else None)
    samples = Stacked([record.samples for record in parts])
    dims = tuple(map(str, first.dims))
    joined = nodal_record(samples, dims, first.times, coords, attrs, name=first.name)
    return joined.with_origin(first.origin)


def _column(values: list[object], counts: list[int]) -> np.ndarray:
    """Join values for each channel and values for a whole part. None marks one that is absent."""
    pieces = []
    for value, count in zip(values, counts, strict=True):
        if isinstance(value, xr.Variable):
            pieces.append(value.values)
        elif isinstance(value, str | float | int):
            pieces.append(np.full(count, value))
        else:
            pieces.append(_objects([value] * count))
    kinds = {p.dtype.kind for p, value in zip(pieces, values, strict=True) if value is not None}
    if kinds <= set("iuf"):
        return np.concatenate([p.astype(float) if p.dtype == object else p for p in pieces])
    return np.concatenate(pieces if len(kinds) == 1 else [p.astype(object) for p in pieces])


def _refusal(cause: str) -> SeisValueError:
    return SeisValueError(f"Cannot align the channels into one array: {cause}")


def _rate_refusal(first: Record, second: Record) -> SeisValueError:
    return _refusal(
        f"{first.label} is at {float(rate_of(first.times)):.10g} Hz and {second.label} at "
        f"{float(rate_of(second.times)):.10g} Hz. Call .seis.resample first, or .seis.align(fs), "
        "which also puts their samples at the same times."
    )


def _off_grid_refusal(record: Record, other: Record, time: int, fraction: float) -> SeisValueError:
    return _refusal(
        f"from {format_time(time)} the samples of {record.label} fall {fraction:.2f} of a sample "
        f"from those of {other.label}, so their times would change. Interpolate them with "
        ".seis.align() or to_nodal(align=True), or leave that channel out."
    )


def _checked_timelines(channels: Sequence[Record]) -> list[Timeline]:
    timelines: list[Timeline] = []
    for record in channels:
        timeline = record.timeline
        if timeline is None or not record.size:
            kind = "is irregularly sampled" if record.size else "has no samples"
            raise _refusal(f"{record.label} {kind}. Leave it out.")
        if timelines and timeline.rate != timelines[0].rate:
            raise _rate_refusal(channels[0], record)
        if not timeline.increasing:
            raise _refusal(f"{record.label} overlaps itself. Call .seis.merge first.")
        timelines.append(timeline)
    return timelines


def _check_same_times(first: Record, ours: Timeline, record: Record, theirs: Timeline) -> None:
    period = float(ours.period)
    same_sizes = np.array_equal(ours.sizes, theirs.sizes)
    if same_sizes and np.abs(ours.starts - theirs.starts).max() <= _TOLERANCE * period:
        return
    count = len(ours.starts) if len(ours.starts) == len(theirs.starts) else 1
    lags = (theirs.starts[:count] - ours.starts[:count]) / period
    worst = int(np.abs(lags - np.rint(lags)).argmax())
    fraction = abs(lags[worst] - round(lags[worst]))
    if fraction > _TOLERANCE:
        raise _off_grid_refusal(record, first, theirs.starts[worst], fraction)
    raise _refusal(
        f"they cover different times. {first.label}: {ours!r}. {record.label}: {theirs!r}. "
        "Call to_nodal(trim=True) to keep what all cover, or to_nodal(fill=np.nan) to keep all."
    )


def _within_a_sample(timelines: list[Timeline]) -> bool:
    """Tell whether segments differ only by the sample at an end that interpolation costs."""
    if len({len(timeline.sizes) for timeline in timelines}) > 1:
        return False
    limits = np.array([(timeline.starts, timeline.ends) for timeline in timelines])
    return bool(np.ptp(limits, axis=0).max() < 1.5 * timelines[0].period)


def _filled(channels: Sequence[Record], fill: Filler, trim: bool) -> tuple[Plan, Timeline]:
    """Put channels on the times that any covers; with `trim`, from the last start to first end."""
    timelines = _checked_timelines(channels)
    union, places = _union(channels, timelines)
    dtype = np.result_type(*{record.dtype for record in channels})
    if not _holds(dtype, fill):
        dtype = np.result_type(dtype, np.float32)  # which holds every count
    rows = []
    for record, timeline, dst in zip(channels, timelines, places, strict=True):
        row = record.samples
        if row.size < union.size or row.dtype != dtype:
            runs = Ranges(timeline.bounds[:-1], timeline.bounds[1:])
            row = placed(row, runs, dst, union.size, dtype, fill=fill)
        rows.append(row)
    if trim:
        first = max(int(dst[0]) for dst in places)
        stop = min(int(dst[-1] + own.sizes[-1]) for dst, own in zip(places, timelines, strict=True))
        if stop <= first:
            raise _refusal("one ends before another starts. Look at .segments.")
        rows = [window(row, Ranges.of(first, stop)) for row in rows]
        union = union.part(first, stop)
    return side_by_side(rows), union


def _holds(dtype: np.dtype, fill: Filler) -> bool:
    if dtype.kind not in "iu":
        return dtype.kind != "b"
    limits = np.iinfo(dtype)
    return isinstance(fill, float) and fill.is_integer() and limits.min <= fill <= limits.max


def _union(
    channels: Sequence[Record], timelines: list[Timeline]
) -> tuple[Timeline, list[Integers]]:
    """Give the times that any channel covers, and where among them each one's segments begin."""
    if all(timelines[0].equals(timeline) for timeline in timelines):
        return timelines[0], [timeline.bounds[:-1] for timeline in timelines]
    counts = [len(timeline.sizes) for timeline in timelines]
    columns = zip(*((own.starts, own.sizes, own.phases) for own in timelines), strict=True)
    starts, sizes, phases = map(np.concatenate, columns)
    order = starts.argsort(kind="stable")
    every = Timeline(timelines[0].rate, starts[order], sizes[order], phases[order])
    period = float(every.period)

    covered = np.maximum.accumulate(every.ends)
    is_head = np.r_[True, every.starts[1:] - covered[:-1] > (1 + _TOLERANCE) * period]
    heads = np.flatnonzero(is_head)
    stretches = is_head.cumsum() - 1
    lags = (every.starts - every.starts[heads][stretches]) / period
    offsets = np.rint(lags).astype(np.int64)
    errors = np.abs(lags - offsets)
    worst = int(errors.argmax())
    if errors[worst] > _TOLERANCE:
        owners = np.arange(len(channels)).repeat(counts)[order]
        leader = channels[owners[heads[stretches[worst]]]]
        raise _off_grid_refusal(channels[owners[worst]], leader, every.starts[worst], errors[worst])

    union = every.runs(heads, 0, np.maximum.reduceat(offsets + every.sizes, heads))
    places = np.empty_like(offsets)
    places[order] = union.bounds[stretches] + offsets
    return union, np.split(places, np.cumsum(counts)[:-1])


def _trimmed(rows: list[Plan], timelines: list[Timeline]) -> tuple[list[Plan], list[Timeline]]:
    """Cut every channel to the stretches of time that all of them cover."""
    slack = int(timelines[0].period * 49 / 100)
    begins = np.concatenate([t.starts for t in timelines]) - slack
    ends = np.concatenate([t.ends for t in timelines]) + slack
    stamps = np.r_[begins, ends]
    steps = np.repeat([1, -1], len(begins))
    order = stamps.argsort(kind="stable")
    inside = np.flatnonzero(steps[order].cumsum() == len(timelines))
    lows = stamps[order][inside]
    highs = stamps[order][inside + 1]
    kept_rows = []
    kept_times = []
    for row, timeline in zip(rows, timelines, strict=True):
        first: Integers = timeline.search(lows)
        counts = timeline.search(highs + 1) - first
        if not counts.any():
            raise _refusal("there is no time that all of them cover. Look at .segments.")
        first = first[counts > 0]
        counts = counts[counts > 0]
        segments = timeline.segment_of(first)
        kept_times.append(timeline.runs(segments, first - timeline.bounds[segments], counts))
        kept_rows.append(window(row, Ranges(first, first + counts)))
    return kept_rows, kept_times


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


def _positions(places: list[object]) -> dict[str, Any]:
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


def _notes(every: list[dict[Any, Any]], call: str) -> list[str]:
    """Keep the first channel's history: that of thousands would be thousands of lines."""
    if len({tuple(processing_steps(attrs["notes"])) for attrs in every}) > 1:
        warn("The channels were processed differently; the array keeps the notes of the first.")
    return [*every[0]["notes"], make_note("processing", call, f"{len(every)} channels")]


def _objects(values: list[object]) -> np.ndarray:
    return np.fromiter(values, object, len(values))
