"""Writing SEG-Y: a trace for each segment of each channel."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO, Literal

import numpy as np
import xarray as xr

from seisxr.chunked.samples import is_lazy, stream
from seisxr.formats.common import losses
from seisxr.formats.contract import Target
from seisxr.formats.segy import carrying, fields, meaning
from seisxr.formats.segy.carrying import TRACE_FIELDS, Carried
from seisxr.formats.segy.composing import LENGTHS, Description, compose, refusal
from seisxr.formats.segy.meaning import Columns
from seisxr.formats.segy.reading import channel_id
from seisxr.formats.segy.samples import ENCODINGS, FIXED_POINT, IBM, encode_ibm
from seisxr.model.channel import label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.nodal import GEO_COORDS
from seisxr.model.station.locations import GeoLoc, NodalLoc, XYLoc
from seisxr.model.station.verbatim import STATIONXML
from seisxr.model.time.timeline import Timeline

_NAME = "SEG-Y"
_CODES = {encoding.name: code for code, encoding in ENCODINGS.items() if code != FIXED_POINT}
_OLD_ENCODINGS = ("ibm", "int32", "int16", "float32", "int8")
_POSITIONS = (("lat", "lon", "el"), ("x", "y", "z"), ("distance",))
_TILE, _TILE_WIDTH = 1 << 18, 1 << 14  # samples encoded at a time, and of one trace


@dataclasses.dataclass
class _Rows:
    """Channels that share a time axis."""

    data: Any  # (channel, time), or only time
    timeline: Timeline
    traces: np.ndarray  # the number of the trace, by segment and row
    label: str


def write(
    channels: Sequence[xr.DataArray],
    target: Target,
    *,
    revision: Literal[1, 2] | None = None,
    encoding: str | None = None,
    byte_order: Literal["big", "little"] = "big",
    extension: bool = False,
) -> None:
    """Write channels or a nodal array to one file. docs/formats/segy.md describes the options."""
    if revision not in (None, 1, 2) or byte_order not in ("little", "big"):
        raise SeisValueError("For SEG-Y, revision is 1 or 2, and byte_order 'big' or 'little'.")
    if encoding not in (None, *_CODES):
        raise SeisValueError(f"SEG-Y has no encoding {encoding!r}. It has {', '.join(_CODES)}.")
    is_new = extension or byte_order == "little" or encoding not in (None, *_OLD_ENCODINGS)
    if is_new and revision == 1:
        raise SeisValueError("That encoding, byte_order or extension needs revision=2 of SEG-Y.")
    chosen = revision or (2 if is_new else 1)
    channels = losses.with_samples(_NAME, channels)
    if any(da.dtype.kind == "c" for da in channels):
        raise refusal("complex samples", "write the real and imaginary parts apart.")
    is_array = channels[0].ndim == 2
    traces, groups = _from_array(channels[0]) if is_array else _from_channels(channels)
    code = _CODES[encoding or _default_encoding([da.dtype for da in channels], chosen)]
    order = ">" if byte_order == "big" else "<"
    file_header, headers = compose(traces, code, order, chosen, bool(extension))
    with target.open() as file:
        file.write(file_header)
        _write_traces(file, groups, headers, traces.sizes, code, order)


def _default_encoding(dtypes: list[np.dtype], revision: int) -> str:
    common = np.result_type(*set(dtypes))
    if revision == 2 and common.name in _CODES:
        return common.name
    return "float32" if common.kind == "f" else "int16" if np.can_cast(common, "i2") else "int32"


def _from_channels(channels: Sequence[xr.DataArray]) -> tuple[Description, list[_Rows]]:
    timelines = [losses.regular(_NAME, da) for da in channels]
    counts = [len(timeline.sizes) for timeline in timelines]
    if max(counts) > 1:
        label = label_of(channels[int(np.argmax(counts))])
        warn(f"A SEG-Y trace has no gaps, so {label} became {max(counts)} traces.")
    bounds = [0, *itertools.accumulate(counts)]
    groups = [
        _Rows(da.data, timeline, np.arange(first, stop)[:, None], label_of(da))
        for da, timeline, first, stop in zip(channels, timelines, bounds, bounds[1:], strict=False)
    ]
    every = [da.attrs for da, count in zip(channels, counts, strict=True) for _ in range(count)]
    rates = [t.rate for t, count in zip(timelines, counts, strict=True) for _ in range(count)]
    carried = []
    for da, timeline in zip(channels, timelines, strict=True):
        carried += carrying.by_segment(da.attrs["misc"], [da.attrs["id"]], timeline)
    kept, lost = _kept(carried, 1, {})
    positions, is_complete = _positions_of([attrs["loc"] for attrs in every])
    lost += ["resp"] * any(attrs["resp"] is not None for attrs in every)
    lost += ["all of loc"] * (not is_complete)
    kinds = kept["trace_kind"].tolist()
    ours = map(channel_id, range(len(every)), itertools.repeat(""), kinds, rates)
    lost += ["ids"] * any(
        attrs["id"] not in ("", id) for attrs, id in zip(every, ours, strict=True)
    )
    _warn_of(lost)
    traces = Description(
        [group.label for group, count in zip(groups, counts, strict=True) for _ in range(count)],
        [start for timeline in timelines for start in timeline.starts.tolist()],
        [size for timeline in timelines for size in timeline.sizes.tolist()],
        rates,
        [attrs["gain"] for attrs in every],
        [attrs["units"] for attrs in every],
        positions,
        kept,
        carried,
        per_record=len(every),
    )
    return traces, groups


def _from_array(da: xr.DataArray) -> tuple[Description, list[_Rows]]:
    timeline = losses.regular(_NAME, da)
    count = da.sizes["channel"]
    label = label_of(da)
    records = len(timeline.sizes)
    coords = {
        str(name): np.tile(np.broadcast_to(variable.values, count), records)
        for name, variable in da.coords.variables.items()
        if "time" not in variable.dims
    }
    misc = da.attrs.get("misc", {})
    total = count * records
    ids = coords["id"][:count].tolist()
    if "misc" in coords:  # the array was stacked from channels
        pairs = zip(coords.pop("misc"), ids, strict=False)
        lanes = [carrying.by_segment({**misc, **(own or {})}, [id], timeline) for own, id in pairs]
        carried = [lane[record] for record in range(records) for lane in lanes]
    else:
        carried = carrying.by_segment(misc, ids, timeline)
    kept, lost = _kept(carried, total // len(carried), coords)
    names = next((names for names in _POSITIONS if coords.keys() & names[:2]), ("el", "z"))
    positions = {name: coords[name].astype(float) for name in names if name in coords}
    written = {
        *TRACE_FIELDS,
        *positions,
        "time",
        "channel",
        "id",
        "gain",
        "units",
        "misc",
        STATIONXML,
    }
    lost += [str(name) for name in da.coords if name not in written]
    lost += [name for name in ("resp", "gauge_length") if da.attrs.get(name) is not None]
    numbered = enumerate(zip(da["channel"].values.tolist(), coords["id"].tolist(), strict=False))
    if not all(number == n and f".{n:05d}.." in str(id) for n, (number, id) in numbered):
        lost.append("ids and channel numbers")
    _warn_of(lost)
    traces = Description(
        [label] * total,
        timeline.starts.repeat(count).tolist(),
        timeline.sizes.repeat(count).tolist(),
        [timeline.rate] * total,
        coords["gain"].tolist(),
        coords["units"].tolist() if "units" in coords else [da.attrs["units"]] * total,
        positions,
        kept,
        [own for own in carried for _ in range(total // len(carried))],
        per_record=count,
    )
    data = da.variable.transpose("channel", "time").data
    numbers = np.arange(total).reshape(-1, count)
    # Going through one band of chunks at a time, no block is larger than a chunk.
    edges = itertools.accumulate(data.chunks[0] if is_lazy(data) else [count], initial=0)
    bands = (slice(*pair) for pair in itertools.pairwise(edges))
    return traces, [_Rows(data[band], timeline, numbers[:, band], label) for band in bands]


def _kept(
    carried: Sequence[Carried], width: int, coords: Mapping[str, Any]
) -> tuple[Columns, list[str]]:
    """Give the trace header fields, `width` traces from each of `carried`, and what is lost."""
    columns = Columns(len(carried) * width)
    names = set(coords).union(*(own.values for own in carried))
    lost = sorted({name for own in carried for name in own.missing} - names)
    if any(own.values.get("extended_text") for own in carried):
        lost.append("extended text")
    for name in names & TRACE_FIELDS:
        try:
            if name in coords:
                column = coords[name] + 0
            else:
                column = np.concatenate(_lanes(carried, name, width)) + 0
            is_number = column.dtype.kind in "iuf" and len(column) == columns.count
        except (TypeError, ValueError):
            is_number = False
        if not is_number:
            raise SeisValueError(f"{name!r} is a SEG-Y trace header field, and must be a number.")
        columns[name] = column
    columns.apply_scalars()
    in_feet = {own.values.get("measurement_system") == meaning.FEET for own in carried}
    if len(in_feet) > 1:
        dropped = [name for name in LENGTHS if columns.pop(name, None) is not None]
        lost += [f"{name} in both feet and metres" for name in dropped]
    return columns, lost


def _lanes(carried: Sequence[Carried], name: str, width: int) -> list[Any]:
    values = [own.values.get(name, 0) for own in carried]
    if width == 1 and not any(isinstance(value, np.ndarray) for value in values):
        return [values]
    return [np.broadcast_to(value, width) for value in values]


def _positions_of(places: list[object]) -> tuple[dict[str, np.ndarray], bool]:
    """Give the positions as columns, and tell whether those are all that the locations hold."""
    is_geographic = any(isinstance(place, GeoLoc) for place in places)
    kinds, names = ((GeoLoc,), GEO_COORDS[:3]) if is_geographic else ((NodalLoc, XYLoc), "xyz")
    fitting = [vars(place) if isinstance(place, kinds) else {} for place in places]
    columns = {name: np.array([place.get(name) for place in fitting], float) for name in names}
    is_complete = all(
        (place is None or own) and all(v in (None, "") or k in tuple(names) for k, v in own.items())
        for place, own in zip(places, fitting, strict=True)
    )
    found = {name: column for name, column in columns.items() if not np.isnan(column).all()}
    return {"distance": found["x"]} if list(found) == ["x"] else found, is_complete


def _warn_of(lost: list[str]) -> None:
    if lost:
        warn(f"SEG-Y cannot hold {', '.join(lost)}. Write Zarr or netCDF to keep everything.")


def _write_traces(
    file: BinaryIO,
    groups: list[_Rows],
    headers: np.ndarray,
    sizes: list[int],
    code: int,
    order: str,
) -> None:
    """Put each piece of a trace at its place in the file, in the order in which they come."""
    width = ENCODINGS[code].width
    lead = headers.shape[1]
    position = fields.FILE_HEADER_SIZE
    offsets = list(itertools.accumulate((lead + n * width for n in sizes), initial=position))
    is_rounded = False
    for group, traces, first, tile in _tiles(groups):
        raw, is_exact = _encode(tile, code, order, group.label)
        if not is_exact and not is_rounded:
            is_rounded = True
            text = f"The samples of {group.label} were rounded to {ENCODINGS[code].name} in SEG-Y."
            warn(f"{text} Pass encoding='float64' to keep them.")
        for trace, row in zip(traces.tolist(), raw, strict=True):
            offset = offsets[trace] + (first and lead + first * width)
            if offset != position:
                file.seek(offset)
            if not first:
                offset += file.write(headers[trace].data)
            position = offset + file.write(row.data)


def _tiles(groups: list[_Rows]) -> Iterator[tuple[_Rows, np.ndarray, int, np.ndarray]]:
    """Yield small blocks of samples, each with its traces and its position in those."""
    axis = groups[0].data.ndim - 1
    for number, position, computed in stream([group.data for group in groups], axis):
        group = groups[number]
        block = np.atleast_2d(computed)
        bounds = group.timeline.bounds - position
        size = block.shape[1]
        # Along time in memory, whole rows are best; across it, a tile must stay in the cache.
        step = _TILE if block.strides[1] == block.itemsize else _TILE_WIDTH
        for segment in range(bounds.searchsorted(0, "right") - 1, bounds.searchsorted(size)):
            start = int(bounds[segment])
            stop = min(int(bounds[segment + 1]), size)
            for first in range(max(start, 0), stop, step):
                columns = block[:, first : min(first + step, stop)]
                height = _TILE // columns.shape[1]
                for row in range(0, len(block), height):
                    rows = slice(row, row + height)
                    yield group, group.traces[segment, rows], first - start, columns[rows]


def _encode(tile: np.ndarray, code: int, order: str, label: str) -> tuple[np.ndarray, bool]:
    """Give rows of bytes, and tell whether they are exact. Only floats may be rounded."""
    name, width, dtype = ENCODINGS[code]
    values, is_exact = losses.cast(tile, dtype)
    if dtype.kind != "f":
        fits = is_exact and (width != 3 or bool((values << 8 >> 8 == values).all()))
    elif code == IBM:
        fits = bool(np.isfinite(values).all())
    else:
        fits = is_exact or bool((np.isinf(values) == np.isinf(tile)).all())
    if not fits:
        raise refusal(label, f"its samples do not fit {name}. Choose another, as encoding=.")
    if code == IBM:
        values, is_near = encode_ibm(values)
        is_exact &= is_near
    raw = values.astype(order + values.dtype.str[1:], order="C").view(np.uint8)
    if width == 3:
        low = slice(1, 4) if order == ">" else slice(0, 3)
        raw = np.ascontiguousarray(raw.reshape(len(raw), -1, 4)[:, :, low]).reshape(len(raw), -1)
    return raw, is_exact
