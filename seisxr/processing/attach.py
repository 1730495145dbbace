"""Giving data the metadata that was in force when it was recorded."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from seisxr.model.channel import Attrs, Times
from seisxr.model.containers import is_alone, unwrap
from seisxr.model.datasets import whole_channels
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.fields import without_coords
from seisxr.model.nodal import GEO_COORDS, GRID_COORDS, as_nodal, channels_of
from seisxr.model.notes import make_note, noted
from seisxr.model.record import Record
from seisxr.model.seisdata import SeisData
from seisxr.model.stacking import split_facts
from seisxr.model.station import transfer
from seisxr.model.station.epochs import (
    CALIBRATION,
    Epoch,
    Stretch,
    derivatives_taken,
    epoch_of,
    in_force,
    is_corrected,
    known_fields,
    processing_steps,
)
from seisxr.model.station.locations import GeoLoc, NodalLoc
from seisxr.model.station.units import differentiated_unit
from seisxr.model.station.verbatim import STATIONXML, for_samples
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed
from seisxr.processing.windows import between

_FIELDS = ("id", "name", "loc", *CALIBRATION)
# These use the gains of the time.
_MIXING = ("rotate(", "remove_common_mode(", "fk_filter(", "bin_channels(", "stack(")


@dataclass
class _Matcher:
    """The epochs of each id, and the channels that are to be warned of."""

    epochs: dict[str, list[Epoch]]
    doubts: dict[str, list[str]] = field(default_factory=dict)

    def doubt(self, message: str, id: str) -> None:
        self.doubts.setdefault(message, []).append(id or "a channel without an id")

    def report(self) -> None:
        for message, ids in self.doubts.items():
            warn(message.format(listed(ids, 8)))

    def stretches(self, id: str, times: Times) -> list[Stretch]:
        """Divide time into stretches that have samples, and differ in their metadata."""
        only = [e for epochs in self.epochs.values() for e in epochs] if "" in self.epochs else []
        epochs = self.epochs.get(id.replace(".--.", ".."), only if len(only) == 1 else [])
        found: list[Stretch] = []
        for stretch in in_force(epochs):
            if not _count(times, stretch.start, stretch.end):
                continue
            if stretch.epoch is None:
                self.doubt("No metadata was found for all or part of {}.", id)
            elif stretch.is_contested:
                self.doubt("Epochs of {} overlap and differ; the one that starts last is used.", id)
            if found and _fields(found[-1].epoch) == _fields(stretch.epoch):
                found[-1] = found[-1]._replace(end=stretch.end)
            else:
                found.append(stretch)
        return found

    def attrs(self, old: Attrs, epoch: Epoch | None) -> Attrs:
        """Give a channel's attributes with those of an epoch."""
        if epoch is None:
            return old
        new = dict(epoch.fields)
        notes = old["notes"]
        steps = processing_steps(notes)
        if _has_step(steps, "bin_channels(") and isinstance(old["loc"], GeoLoc):
            new.pop("loc", None)  # the mean position, and not that of the channel with this id
        if _has_step(steps, "rotate(") and "loc" in new:
            new["loc"] = _pointed_like(new["loc"], old["loc"])
        if _has_step(steps, "env(") and "gain" in new:  # an envelope has no polarity
            new |= {"gain": abs(new["gain"]), "resp": transfer.upright(new["resp"])}
        is_calibrated = "gain" in known_fields(old)
        is_final = is_corrected(notes)
        order = derivatives_taken(notes)
        if is_final and order is not None and "gain" in new and transfer.is_linear(new["resp"]):
            new["units"] = differentiated_unit(new["units"], order)  # gain and resp still hold
            is_final = is_calibrated
        differs = any(new.get(key, old[key]) != old[key] for key in CALIBRATION)
        is_mixed = _has_step(steps, *_MIXING)
        if differs and (is_final or (is_mixed and is_calibrated)):
            self.doubt("{} had been corrected already, so gain, units and resp stay.", old["id"])
            new = {key: value for key, value in new.items() if key not in CALIBRATION}
        elif differs and is_mixed:
            self.doubt(
                "{} had been combined with other channels as raw counts, which is right only if "
                "their gains are equal. Attach metadata first.",
                old["id"],
            )
        rates = (old["fs"], epoch.attrs["fs"])
        is_resampled = _has_step(steps, "resample(", "align(")
        if all(rates) and not math.isclose(*rates, rel_tol=0.01) and not is_resampled:
            self.doubt("The metadata of {} is for another sampling rate.", old["id"])
        new["name"] = old["name"] or epoch.attrs["name"]
        new |= for_samples(epoch.attrs)
        return noted(old | new, make_note("+meta", f"attach_meta({epoch.attrs['src']!r})"))


def attached(records: Sequence[Record], meta: SeisData) -> list[Record]:
    """Do as ``sx.attach_meta``, for records and epochs that have whole ids."""
    matcher = _Matcher({})
    for record in unwrap(meta):
        matcher.epochs.setdefault(record.attrs["id"], []).append(epoch_of(record.attrs))
    if is_alone(records) or any(record.ndim > 1 for record in records):
        results = [_attached_whole(record, matcher) for record in records]
    else:
        results = [part for record in whole_channels(records) for part in _split(record, matcher)]
    matcher.report()
    return results


def _split(channel: Record, matcher: _Matcher) -> list[Record]:
    stretches = matcher.stretches(channel.id, channel.times) or [Stretch(0, 0, None)]
    parts = []
    for stretch in stretches:
        part = channel if len(stretches) == 1 else between(channel, stretch.start, stretch.end)
        parts.append(part.with_attrs(matcher.attrs(part.attrs, stretch.epoch)))
    return parts


def _attached_whole(record: Record, matcher: _Matcher) -> Record:
    if record.ndim not in (1, 2):
        raise SeisValueError(f"Metadata goes on a channel or a nodal array, not on {record.dims}.")
    channels = channels_of([Record.of(record.outline())])
    every = []
    for channel in channels:
        stretches = matcher.stretches(channel.id, channel.times)
        if len(stretches) > 1:
            raise SeisValueError(
                f"The metadata of {channel.id} changes at {format_time(stretches[1].start)}, and "
                "one array cannot hold both. Select the time on one side, or pass "
                "sx.SeisData(data), which is split there."
            )
        every.append(matcher.attrs(channel.attrs, stretches[0].epoch if stretches else None))
    if record.is_nodal:
        return _with_facts(as_nodal(record), every) if every else record
    # One picked from an array had its fields as coordinates, which are attributes now.
    scalars = (key for key, column in record.coords.items() if not column.ndim)
    moved = [key for key in scalars if key not in channels[0].coords]
    return without_coords(record, moved).with_attrs(every[0])


def _with_facts(record: Record, every: list[Attrs]) -> Record:
    """Store what all channels share as attributes, and the rest as coordinates."""
    fields = (*_FIELDS, STATIONXML) if any(STATIONXML in own for own in every) else _FIELDS
    if any(isinstance(own["loc"], GeoLoc) for own in every):  # ``distance`` stays in any case
        every = [own | {"loc": None} if _is_distance(own["loc"]) else own for own in every]
    blank = {"src": "", "misc": {}}
    coords, shared = split_facts([blank | {key: own.get(key) for key in fields} for own in every])
    attrs = {key: value for key, value in record.attrs.items() if key not in fields}
    attrs |= {key: shared[key] for key in fields if key in shared}
    attrs["notes"] = max((own["notes"] for own in every), key=len)
    placed = GEO_COORDS if any(isinstance(own["loc"], GeoLoc) for own in every) else ()
    is_on_grid = any(isinstance(own["loc"], NodalLoc) and own["loc"].y is not None for own in every)
    kept = without_coords(record, (*fields, *placed, *(GRID_COORDS if is_on_grid else ())))
    assert kept.frame is not None
    new = {key: ("channel", column) for key, column in coords.items() if key not in kept.coords}
    return kept.with_frame(kept.frame.assign_coords(new)).with_attrs(attrs)


def _is_distance(loc: object) -> bool:
    return isinstance(loc, NodalLoc) and loc.y is None and loc.z is None


def _has_step(steps: list[str], *calls: str) -> bool:
    return any(step.startswith(calls) for step in steps)


def _pointed_like(loc: Any, rotated: Any) -> Any:
    """Give a place the orientation of a rotated channel."""
    if getattr(rotated, "inc", None) is None:
        return loc
    return replace(loc, az=rotated.az, inc=rotated.inc) if hasattr(loc, "az") else rotated


def _fields(epoch: Epoch | None) -> dict[str, Any] | None:
    return None if epoch is None else epoch.fields


def _count(times: Times, start: int, end: int) -> int:
    if isinstance(times, Timeline):
        return int(times.within(start, end)[1].sum())
    return int(((times >= start) & (times <= end)).sum())
