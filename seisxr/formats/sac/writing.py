"""Writing SAC, one file a segment."""

from __future__ import annotations

import itertools
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, BinaryIO, Literal

import numpy as np
import xarray as xr

from seisxr.formats import losses
from seisxr.formats.contract import Target
from seisxr.formats.sac import alphanumeric as text_form
from seisxr.formats.sac import events as event_fields
from seisxr.formats.sac import header
from seisxr.formats.text import as_typed
from seisxr.model import times
from seisxr.model.channel import label_of
from seisxr.model.computing import stream
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.locations import GeoLoc
from seisxr.model.rates import rate_from_interval
from seisxr.model.timeline import Timeline

_NAME = "SAC"
_TIME_SERIES, _FROM_BEGIN = 1, 9  # iftype and iztype


def write(
    channels: Sequence[xr.DataArray],
    target: Target,
    *,
    version: Literal[6, 7] | None = None,
    byte_order: Literal["little", "big"] = "little",
    alphanumeric: bool = False,
) -> None:
    """Write a file for each segment. docs/formats/mseed-sac.md has the names and options."""
    _write([(da, None) for da in channels], target, version, byte_order, alphanumeric)


def write_events(
    events: Sequence[SeisEvent],
    target: Target,
    *,
    version: Literal[6, 7] | None = None,
    byte_order: Literal["little", "big"] = "little",
    alphanumeric: bool = False,
) -> None:
    """Write a file for each segment, with its event and its picks in the header."""
    if empty := [event.hdr.id for event in events if not len(event.data)]:
        cause = f"{len(empty)} event(s) have no channels, such as {empty[0]!r}"
        if len(empty) == len(events):
            raise SeisValueError(f"Cannot write SAC: {cause}. Write QuakeML.")
        warn(f"SAC holds events only with their waveforms: {cause}, and were left out.")
    pairs = [(da, event) for event in events for da in event.data]
    _write(pairs, target, version, byte_order, alphanumeric)


def _write(
    pairs: Sequence[tuple[xr.DataArray, SeisEvent | None]],
    target: Target,
    version: int | None,
    byte_order: str,
    alphanumeric: bool,
) -> None:
    if version not in (None, 6, 7) or byte_order not in ("little", "big"):
        raise SeisValueError("For SAC, version is 6 or 7, and byte_order 'little' or 'big'.")
    channels = losses.with_samples(_NAME, (da for da, _ in pairs))
    events = [event for da, event in pairs if da.size]
    others = any(not isinstance(da.attrs["loc"], GeoLoc | None) for da in channels)
    losses.warn_of_lost_fields(_NAME, channels, "units", "resp", *["loc"] * others)
    timelines = [losses.regular(_NAME, da) for da in channels]
    lost: set[str] = set()
    headers = [
        [
            _header(da, event, t.rate, start, size, version, lost)
            for start, size in np.c_[t.starts, t.sizes].tolist()
        ]
        for da, event, t in zip(channels, events, timelines, strict=True)
    ]
    if lost:
        warn(f"SAC cannot hold {'; '.join(sorted(lost))}. Write Zarr to keep everything.")
    names = iter(_file_names([fields for group in headers for fields in group], target))
    order = None if alphanumeric else "<" if byte_order == "little" else ">"
    pieces = _segment_blocks(channels, timelines)
    for (number, segment), blocks in itertools.groupby(pieces, lambda piece: piece[0]):
        with target.open(next(names)) as file:
            _write_file(file, headers[number][segment], (block for _, block in blocks), order)


def _header(
    da: xr.DataArray,
    event: SeisEvent | None,
    rate: Fraction,
    start: int,
    size: int,
    version: int | None,
    lost: set[str],
) -> dict[str, Any]:
    if size >= 2**31 or da.dtype.kind == "c":
        raise losses.refuse(_NAME, da, "a file holds under 2**31 real samples. Write Zarr.")
    fields = _kept_fields(da.attrs["misc"])
    reference = start // 1_000_000 * 1_000_000
    if "nzyear" in fields and "nzjday" in fields:  # picks keep their times
        *clock, millisecond = (int(fields.get(name, 0)) for name in header.REFERENCE)
        shift = (
            times.from_day_of_year(*clock) + millisecond * 1_000_000 - reference
        ) / times.SECOND
        fields |= {name: fields[name] + shift for name in header.PICKS if name in fields}
    date = times.to_datetime(reference).timetuple()
    clock = [date.tm_year, date.tm_yday, *date[3:6], reference // 1_000_000 % 1000]
    fields |= dict(zip(header.REFERENCE, clock, strict=True))
    fields |= dict(zip(header.ID_FIELDS, losses.ascii_codes(_NAME, da, (8,) * 4), strict=True))
    for ours, name in header.LOCATION.items():
        value = getattr(da.attrs["loc"], ours) if isinstance(da.attrs["loc"], GeoLoc) else None
        fields[name] = header.UNSET if value is None else value

    fits = rate_from_interval(np.float32(1 / rate)) == rate
    if version == 6 and not fits:
        warn(f"SAC 6 rounds the interval of {label_of(da)} to float32. Pass version=7 to keep it.")
    fields |= event_fields.path_fields(da.attrs)
    if event is not None:
        fields = event_fields.with_event(fields, event, da.attrs["pha"], reference, lost)
        if event_fields.rounds_times(fields):
            fits = False
            if version == 6:
                warn("SAC 6 rounds an origin time or a pick by over 1 ms. Pass version=7.")
    elif da.attrs.get("pha"):
        lost.add("picks without their event")
    if huge := [k for k in header.FLOATS if 3e38 < abs(fields.get(k, 0)) < np.inf]:
        raise losses.refuse(_NAME, da, f"the value of {huge[0]} does not fit a float32.")
    gain = da.attrs["gain"]
    if not 1e-37 < abs(gain) < 1e38 or abs(as_typed(gain) / gain - 1) > 1e-6:
        raise losses.refuse(_NAME, da, f"its gain, {gain}, does not fit a float32.")
    begin = (start - reference) / times.SECOND
    fields |= {"delta": float(1 / rate), "b": begin, "e": begin + float((size - 1) / rate)}
    fields |= {"npts": size, "scale": gain, "nvhdr": version or (6 if fits else 7)}
    return (
        {"lovrok": 1, "lcalda": 1}
        | fields
        | {"iftype": _TIME_SERIES, "leven": 1, "iztype": _FROM_BEGIN}
    )


def _kept_fields(misc: dict[str, Any]) -> dict[str, Any]:
    """Take back a header that ``full=True`` put in ``misc``."""
    if "nvhdr" not in misc:
        return {}
    numbers = {k: misc[k] for k in header.FLOATS + header.INTEGERS if k in misc}
    if wrong := [k for k, v in numbers.items() if not isinstance(v, int | float | np.number)]:
        raise SeisValueError(f"misc[{wrong[0]!r}] is a SAC header field, and must be a number.")
    texts = {k: str(misc[k]) for k in header.STRINGS if k in misc and k not in header.ID_FIELDS}
    widths = dict(zip(header.STRINGS, header.WIDTHS, strict=True))
    if changed := [k for k, text in texts.items() if len(text) > widths[k] or not text.isascii()]:
        warn(f"SAC holds short ASCII text only, so {', '.join(changed)} changed.")
    return numbers | texts


def _file_names(headers: list[dict[str, Any]], target: Target) -> list[str | None]:
    if not target.is_folder:
        if len(headers) == 1:
            return [None]
        stem, ending = os.path.splitext(os.path.basename(target.name))
        digits = len(str(len(headers)))
        warn(
            f"A SAC file holds one segment, so {target.name} became {len(headers)} numbered files."
        )
        return [f"{stem}.{n:0{digits}d}{ending}" for n in range(1, len(headers) + 1)]
    names: list[str | None] = []
    copies: dict[str, int] = {}
    for fields in headers:
        stamp = "{:04d}.{:03d}.{:02d}.{:02d}.{:02d}.{:03d}".format(
            *map(fields.get, header.REFERENCE)
        )
        stem = ".".join([stamp, *(fields[name] for name in header.ID_FIELDS), "R"])
        copies[stem.lower()] = copy = copies.get(stem.lower(), 0) + 1
        names.append(f"{stem}.SAC" if copy == 1 else f"{stem}.{copy}.SAC")
    return names


def _segment_blocks(
    channels: Sequence[xr.DataArray], timelines: Sequence[Timeline]
) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
    """Yield float32 samples in order, each block with its channel's and segment's number."""
    rounded = set()
    for number, position, block in stream([da.data for da in channels]):
        samples, is_exact = losses.cast(block, np.float32)
        if not is_exact and number not in rounded:
            rounded.add(number)
            warn(f"SAC holds float32, so samples of {label_of(channels[number])} were rounded.")
        bounds = timelines[number].bounds - position
        for segment in range(bounds.searchsorted(0, "right") - 1, bounds.searchsorted(len(block))):
            if len(piece := samples[max(bounds[segment], 0) : bounds[segment + 1]]):
                yield (number, segment), piece


def _write_file(
    file: BinaryIO, fields: dict[str, Any], blocks: Iterable[np.ndarray], order: str | None
) -> None:
    """Write binary in the byte `order`, or text if it is None."""
    lowest, highest, total = np.nan, np.nan, 0.0
    kept = []
    file.seek(header.SIZE if order else 0)
    for block in blocks:
        lowest, highest = (
            np.fmin.reduce(block, initial=lowest),
            np.fmax.reduce(block, initial=highest),
        )
        total += block.sum(dtype=np.float64)
        if order:
            file.write(np.ascontiguousarray(block, order + "f4").data)
        else:
            kept.append(block)
    summary = {"depmin": lowest, "depmax": highest, "depmen": total / fields["npts"]}
    fields = fields | {k: v if np.isfinite(v) else header.UNSET for k, v in summary.items()}
    footer = [float(fields.get(name, header.UNSET)) for name in header.FOOTER]
    footer = footer if fields["nvhdr"] == 7 else []
    if order:
        file.write(struct.pack(f"{order}{len(footer)}d", *footer))
        file.seek(0)
        file.write(header.pack(fields, order))
    else:
        body = text_form.format_numbers(np.concatenate(kept)) + "".join(f"{v!r}\n" for v in footer)
        file.write((text_form.format_header(fields) + body).encode())
