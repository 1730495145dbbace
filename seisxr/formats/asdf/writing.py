"""Writing channels, arrays, station metadata and events. All is checked before a file changes."""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.chunked.samples import stream
from seisxr.formats.asdf import catalogue, contents, editing, merging, traces
from seisxr.formats.asdf.editing import Editor
from seisxr.formats.asdf.inputs import Inputs, stored_type
from seisxr.formats.asdf.placing import Channel, Plan, Run
from seisxr.formats.asdf.reading import listed
from seisxr.formats.asdf.stations import ADDITIONS, Station, read_station
from seisxr.formats.common import losses
from seisxr.formats.contract import File, Target
from seisxr.model.errors import FormatError, SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.time.syntax import SECOND
from seisxr.model.values import equal_values

Length = float | dt.timedelta | np.timedelta64

_DAY = 86_400  # s


@dataclass(frozen=True)
class _Options:
    append: bool
    mode: str | None
    length: Length | None
    in_place: bool
    compression: int

    def __post_init__(self) -> None:
        editing.check_settings(self.compression, self.in_place)
        if self.mode not in (None, "add", "overwrite"):
            raise SeisValueError(
                f"mode must be 'add' or 'overwrite', not {self.mode!r}. To add each segment to a "
                "file as a trace of its own, pass append=True."
            )
        if self.length is not None and self.mode != "add":
            raise SeisValueError("length is that of the traces that mode='add' makes. Pass both.")
        if self.in_place and not self.keeps_old:
            raise SeisValueError("in_place changes a file that exists. Pass append= or mode= too.")
        self.nanoseconds()

    @property
    def keeps_old(self) -> bool:
        return bool(self.append or self.mode)

    def nanoseconds(self) -> int | None:
        """Give the length of the traces to be made around samples, if any are."""
        seconds: Any = _DAY if self.length is None else self.length
        if isinstance(seconds, dt.timedelta | np.timedelta64):
            seconds = pd.Timedelta(seconds) / pd.Timedelta(seconds=1)
        if not isinstance(seconds, numbers.Real) or not 1e-9 <= float(seconds) < math.inf:
            raise SeisValueError(f"length must be a positive time in seconds, not {self.length!r}.")
        return round(float(seconds) * SECOND) if self.mode == "add" else None


def write(
    arrays: Sequence[xr.DataArray],
    target: Target,
    *,
    tag: str | None = None,
    labels: str | Sequence[str] | None = None,
    append: bool = False,
    mode: str | None = None,
    length: Length | None = None,
    in_place: bool = False,
    compression: int = 3,
) -> None:
    """Write channels and nodal arrays. Channels without samples are epochs for StationXML."""
    options = _Options(append, mode, length, in_place, compression)
    inputs = Inputs(tag, labels)
    for da in arrays:
        inputs.add(da)
    if not (inputs.channels or inputs.epochs):
        raise FormatError("Cannot write ASDF: there are no samples, and no epochs of metadata.")
    _write(inputs, [], target, options)


def write_events(
    events: Sequence[SeisEvent],
    target: Target,
    *,
    tag: str | None = None,
    labels: str | Sequence[str] | None = None,
    append: bool = False,
    mode: str | None = None,
    length: Length | None = None,
    in_place: bool = False,
    compression: int = 3,
) -> None:
    """Write events to QuakeML, and their channels as traces that name them."""
    options = _Options(append, mode, length, in_place, compression)
    inputs = Inputs(tag, labels)
    events = catalogue.with_ids(events)
    for event in events:
        inputs.add_event(event)
    _write(inputs, events, target, options)


def _write(inputs: Inputs, events: Sequence[SeisEvent], target: Target, options: _Options) -> None:
    inputs.report()
    with target.existing() if options.keeps_old else contextlib.nullcontext() as old:
        if old is not None:
            contents.require_asdf(old, to_change=True)
        elif options.mode == "overwrite":
            warn(f"Nothing was written: {target.name} does not exist. Pass mode='add' to make it.")
            return
        plan = _plan(inputs.channels, old, options)
        documents = _station_documents(inputs, plan, old, target.name)
        documents |= catalogue.documents(events, old, replace=bool(options.mode))
        if old is not None and not documents and not any(c.runs for c in inputs.channels):
            return
        with editing.editing(target, old, options.in_place, options.compression) as editor:
            for trace, channel in plan.new.items():
                is_blank = options.mode == "add"
                editor.create_trace(trace, None if is_blank else channel.block, blank=is_blank)
            _copy_samples(inputs, editor)
            for trace in plan.relinked:
                editor.relink(trace)
            for path, content in documents.items():
                editor.put_document(path, content)


def _plan(channels: Sequence[Channel], old: File | None, options: _Options) -> Plan:
    ids = {channel.id for channel in channels}
    existing = list[traces.Trace]()
    names = set[str]()
    if old is not None:
        for station in sorted(set(map(traces.station_of, ids))):
            names.update(contents.members(old, f"Waveforms/{station}"))
            existing += contents.traces_of(old, station, lambda id, tag: id in ids)
    plan = Plan(existing, names)
    length = options.nanoseconds()
    for channel in channels:
        dtype = stored_type(channel.da)
        if options.mode:  # the least type that holds both NaN and the samples
            plan.overwrite(channel, length, np.result_type(dtype, np.float32))
        else:
            plan.append(channel, dtype)
    plan.report(channels)
    return plan


def _station_documents(inputs: Inputs, plan: Plan, old: File | None, name: str) -> dict[str, bytes]:
    """Give the StationXML and the additions that change, by their paths."""
    news: dict[str, tuple[list[xr.DataArray], list[Channel]]] = {}
    for da in inputs.epochs:
        news.setdefault(traces.station_of(da.attrs["id"]), ([], []))[0].append(da)
    for channel in inputs.channels:
        if channel.runs:
            _, channels = news.setdefault(traces.station_of(channel.id), ([], []))
            channels += [channel] * merging.is_informative(channel)
    documents = {}
    contradicted = set[str]()
    unplaced = set[str]()
    for station, (epochs, channels) in news.items():
        before = Station(f"{name}: {station}") if old is None else read_station(old, station)
        after, doubted = merging.merged(before, epochs, channels, plan)
        contradicted |= doubted
        if after.document and after.document != before.document:
            documents[f"Waveforms/{station}/{contents.STATIONXML}"] = after.document
            unplaced.update(_unplaced(after) - _unplaced(before))
        if before.is_outdated or not equal_values(after.additions, before.additions):
            documents[f"{ADDITIONS}/{station}"] = after.encoded_additions()
    if contradicted:
        warn(
            f"The StationXML in {name} describes {listed(contradicted)} differently, and stays. "
            "seisxr reads the values that you wrote, other programs those of the StationXML. "
            "To change it, write epochs as sx.read_meta gives them."
        )
    if unplaced:
        warn(
            "StationXML demands a latitude and a longitude, so other programs will place "
            f"{listed(unplaced)} at 0, 0. Give them a GeoLoc."
        )
    return documents


def _unplaced(station: Station) -> set[str]:
    places = ((id, e.fields.get("loc")) for id, epochs in station.epochs.items() for e in epochs)
    return {id for id, loc in places if loc is None or None in (loc.lat, loc.lon)}


def _copy_samples(inputs: Inputs, editor: Editor) -> None:
    sources = [source for source in inputs.sources if any(c.runs for c in source.channels)]
    rounded = set()
    for number, position, block in stream([source.data for source in sources]):
        columns = block.T if block.ndim == 2 else [block]
        for channel, values in zip(sources[number].channels, columns, strict=True):
            for first in range(0, len(values), editing.STEP):
                stop = min(first + editing.STEP, len(values))
                for run in channel.runs_in(position + first, position + stop):
                    part = values[run.first - position :][: run.size]
                    converted, is_exact = losses.cast(part, run.trace.dtype)
                    if not is_exact:
                        _require_close(channel, run, part, converted)
                        rounded.add(channel.id)
                    editor.put_samples(run.trace, run.offset, converted)
    if rounded:
        warn(f"Samples of {listed(rounded)} were rounded to the type of the traces they went into.")


def _require_close(channel: Channel, run: Run, values: np.ndarray, converted: np.ndarray) -> None:
    """Only a float may lose its last digits."""
    if converted.dtype.kind != "f" or (np.isinf(converted) != np.isinf(values)).any():
        raise losses.refuse(
            "ASDF",
            channel.da,
            f"not all its samples fit {converted.dtype}, the type of {run.trace.name}. "
            "Convert them first, or write them under another tag.",
        )
