"""Choosing what to draw from any container, and finding its picks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import xarray as xr

from seisxr.analysis.anchors import NO_TIME, event_times, is_name
from seisxr.model.channel import label_of
from seisxr.model.containers import arrays_of
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.events import SeisEvent, SeisHdr
from seisxr.model.events.event import as_events
from seisxr.model.events.phases import arrival_time, as_phases, phase_name
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.time.syntax import (
    EARLIEST,
    LATEST,
    Instant,
    format_time,
    parse_time,
    to_datetime64,
)
from seisxr.model.wording import listed
from seisxr.viz.wording import plain

if TYPE_CHECKING:
    from seisxr.model.containers import AnyContainer

Item = TypeVar("Item")
Event = SeisEvent | SeisHdr
Picks = list[tuple[str, int]]  # the name and the time (ns) of each phase

_PICK_COLOURS = {"P": "#d62728", "S": "#0b84d6"}
_OTHER_PICKS = "#2a9134"


def recordings(data: AnyContainer) -> list[xr.DataArray]:
    """List the channels and nodal arrays of a container."""
    arrays = arrays_of(data)
    for da in arrays:
        if da.ndim not in (1, 2) or {"lag", "frequency"} & set(da.dims):
            raise SeisValueError(
                f"{label_of(da)}, on {da.dims}, is no recording. Draw it with .seis.plot(), or "
                "with xarray's own .plot()."
            )
    return arrays


def with_samples(arrays: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Leave out what is empty. In an event, a channel that only holds picks is no surprise."""
    if not any(da.size for da in arrays):
        raise SeisValueError("There are no samples to plot. Check the ids and the time window.")
    empty = [label_of(da) for da in arrays if not da.size and not da.attrs.get("pha")]
    if empty:
        warn(f"The plot leaves out channels without samples: {listed(empty)}.")
    return [da for da in arrays if da.size]


def first_few(items: Sequence[Item], most: int, remedy: str = "Select some") -> Sequence[Item]:
    """Keep as many channels as a page can show."""
    if len(items) > most:
        warn(f"The plot shows the first {most} of {len(items)} channels. {remedy}.")
    return items[:most]


def single_channels(
    data: AnyContainer, most: int, remedy: str = "Select some"
) -> list[xr.DataArray]:
    """List channels that have samples. A wide array is cut first: splitting it all is slow."""
    arrays = with_samples(recordings(data))
    if len(arrays) == 1 and arrays[0].ndim == 2:
        dim = Record.of(arrays[0]).channel_dim
        kept = first_few(range(arrays[0].sizes[dim]), most, remedy)
        arrays = [arrays[0].isel({dim: slice(len(kept))})]
    return list(SeisData(arrays))


def as_event(given: Event | None) -> SeisEvent | None:
    """Check the argument `event`."""
    if given is not None and not isinstance(given, Event):
        raise SeisTypeError(f"event is a SeisEvent or a SeisHdr, not a {type(given).__name__}.")
    return None if given is None else as_events(given)[0]


def with_picks(channels: Sequence[xr.DataArray], event: SeisEvent | None) -> list[xr.DataArray]:
    """Give channels that have no picks of their own those of the event, and its distances."""
    if event is None:
        return list(channels)
    matched = event.with_data(SeisData(channels)).data
    return [
        own if own.attrs.get("pha") else new for own, new in zip(channels, matched, strict=False)
    ]


def picks_of(channels: Sequence[xr.DataArray], event: SeisEvent | None) -> list[Picks]:
    """List the picks of each channel."""
    origin = None if event is None else event.hdr.ot
    found: list[Picks] = []
    untimed = []
    for da in channels:
        found.append([])
        for name, phase in as_phases(da.attrs.get("pha")).items():
            time = arrival_time(phase, origin)
            if time is not None and EARLIEST <= parse_time(time) <= LATEST:
                found[-1].append((phase_name(name), parse_time(time)))
            elif origin is None and phase.tt is not None:
                untimed.append(label_of(da))
    if untimed:
        names = listed(untimed)
        warn(f"The picks of {names} count from an origin time. Pass event= to draw them.")
    return found


def zeros_of(
    channels: Sequence[xr.DataArray], relative_to: Instant, event: SeisEvent | None
) -> tuple[list[int | None], str]:
    """Give the time (ns) that each channel counts from, if it has one, and the name of that."""
    if not is_name(relative_to):
        zero = parse_time(relative_to)
        to_datetime64(zero)  # refuses a time that no sample can be near
        return [zero] * len(channels), f"{format_time(zero)} UTC"
    name = str(relative_to)
    if event is None and (name == "origin" or not any(da.attrs.get("pha") for da in channels)):
        raise SeisValueError(f"relative_to={name!r} needs an event. Pass event=.")
    picked = (event or SeisEvent()).with_data(SeisData(channels))
    times = event_times(picked, name, [da.attrs["id"] for da in channels]).tolist()
    unpicked = [label_of(da) for da, time in zip(channels, times, strict=True) if time == NO_TIME]
    if len(unpicked) == len(channels):
        raise SeisValueError(f"There is no {name} pick for {listed(unpicked)}.")
    if unpicked:
        warn(f"The plot leaves out channels without a {name} pick: {listed(unpicked)}.")
    zeros = [None if time == NO_TIME else time for time in times]
    return zeros, "the origin" if name == "origin" else plain(name, 12)


def refuse_on_lags(**options: object) -> None:
    """Refuse the options that need times, for waveforms that have lags."""
    for name, value in options.items():
        if value is not None:
            raise SeisValueError(f"{name} has no bearing on waveforms along lag. Leave it out.")


def pick_colour(name: str) -> str:
    """Colour a phase by how it arrives, which is its last P or S."""
    legs = [letter for letter in name.upper().removesuffix("DIFF") if letter in _PICK_COLOURS]
    return _PICK_COLOURS[legs[-1]] if legs else _OTHER_PICKS
