"""Giving data the metadata that was in force when it was recorded."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from seisxr.model.channel import (
    GEO_COORDS,
    Times,
    as_channel,
    hollow,
    make_channel,
    time_dim,
    times_of,
)
from seisxr.model.containers import arrays_of, collection_of, like, map_arrays
from seisxr.model.datasets import join_samples
from seisxr.model.errors import SeisTypeError, SeisValueError, warn
from seisxr.model.nodal import as_nodal, split_channels
from seisxr.model.notes import make_note, with_notes
from seisxr.model.seisdata import SeisData
from seisxr.model.stacking import stack_channels
from seisxr.model.station import transfer
from seisxr.model.station.epochs import (
    CALIBRATION,
    Epoch,
    Stretch,
    epoch_of,
    in_force,
    is_corrected,
    known_fields,
    processing_steps,
)
from seisxr.model.station.locations import GeoLoc
from seisxr.model.station.verbatim import STATIONXML, for_samples
from seisxr.model.time.syntax import format_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed

Data = TypeVar("Data", SeisData, xr.DataArray, xr.Dataset, xr.DataTree)

_FIELDS = ("id", "name", "loc", *CALIBRATION)
_MIXING = ("rotate(", "remove_common_mode(", "fk_filter(")  # these use the gains of the time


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

    def attrs(self, old: dict[Any, Any], epoch: Epoch | None) -> dict[Any, Any]:
        """Give a channel's attributes with those of an epoch."""
        if epoch is None:
            return with_notes(old)
        new = dict(epoch.fields)
        notes = old["notes"]
        steps = processing_steps(notes)
        if _has_step(steps, "rotate(") and "loc" in new:
            new["loc"] = _pointed_like(new["loc"], old["loc"])
        if _has_step(steps, "env(") and "gain" in new:  # an envelope has no polarity
            new |= {"gain": abs(new["gain"]), "resp": transfer.upright(new["resp"])}
        differs = any(new.get(key, old[key]) != old[key] for key in CALIBRATION)
        is_mixed = _has_step(steps, *_MIXING)
        if differs and (is_corrected(notes) or (is_mixed and "gain" in known_fields(old))):
            self.doubt("{} had been corrected already, so gain, units and resp stay.", old["id"])
            new = {key: value for key, value in new.items() if key not in CALIBRATION}
        elif differs and is_mixed:
            self.doubt(
                "{} had been combined with other channels as raw counts, which is right only if "
                "their gains are equal. Attach metadata first.",
                old["id"],
            )
        rates = (old["fs"], epoch.attrs["fs"])
        is_resampled = _has_step(steps, "resample(")
        if all(rates) and not math.isclose(*rates, rel_tol=0.01) and not is_resampled:
            self.doubt("The metadata of {} is for another sampling rate.", old["id"])
        new["name"] = old["name"] or epoch.attrs["name"]
        new |= for_samples(epoch.attrs)
        return with_notes(old | new, make_note("+meta", f"attach_meta({epoch.attrs['src']!r})"))


def attach_meta(data: Data, meta: SeisData | xr.DataArray | Iterable[xr.DataArray]) -> Data:
    """Give each channel the ``gain``, ``units``, ``loc`` and ``resp`` in force at its time.

    Channels are matched by id. One whose metadata changes is split there. A warning names
    those that are left without any. No sample is read or changed. What processing has changed
    stays: the orientation after `rotate`, and the calibration after a correction.

    Parameters
    ----------
    data : SeisData, DataArray, Dataset or DataTree
        A single DataArray cannot be split, so it must lie within one epoch.
    meta : SeisData
        Epochs from `read_meta`. A lone epoch without an id applies to every channel.

    Returns
    -------
    Same type as `data`

    Examples
    --------
    >>> meta = sx.channel(id="XX.A..HHZ", gain=6e8, units="m/s")
    >>> sx.attach_meta(sx.channel([1, 2], id="XX.A..HHZ", fs=1), meta).attrs["gain"]
    600000000.0
    """
    if isinstance(meta, str | bytes) or not isinstance(meta, Iterable):
        raise SeisTypeError("meta must be channels. Read a file with sx.read_meta first.")
    matcher = _Matcher({})
    for epoch in (epoch_of(da.attrs) for da in SeisData(meta)):
        matcher.epochs.setdefault(epoch.attrs["id"], []).append(epoch)
    result = _attach(data, matcher)
    matcher.report()
    return result


def _attach(data: Any, matcher: _Matcher) -> Any:
    if isinstance(data, xr.DataArray):
        return _attach_to_array(data, matcher)
    if not isinstance(data, xr.Dataset | xr.DataTree):
        return SeisData._of(part for da in SeisData(data) for part in _split(da, matcher))
    if any(da.ndim > 1 for da in arrays_of(data)):
        return map_arrays(data, lambda da: _attach_to_array(da, matcher))
    return like(data, _attach(collection_of(data), matcher))


def _split(da: xr.DataArray, matcher: _Matcher) -> list[xr.DataArray]:
    times = times_of(da)
    stretches = matcher.stretches(da.attrs["id"], times) or [Stretch(0, 0, None)]
    parts = [da] if len(stretches) == 1 else [_during(da, times, *s[:2]) for s in stretches]
    for part, stretch in zip(parts, stretches, strict=True):
        part.attrs = matcher.attrs(part.attrs, stretch.epoch)
    return parts


def _attach_to_array(da: xr.DataArray, matcher: _Matcher) -> xr.DataArray:
    if da.ndim not in (1, 2):
        raise SeisValueError(f"Metadata goes on a channel or a nodal array, not on {da.dims}.")
    times, every = times_of(da), []
    for channel in split_channels(hollow(da)) if da.ndim == 2 else [as_channel(hollow(da))]:
        stretches = matcher.stretches(channel.attrs["id"], times)
        if len(stretches) > 1:
            raise SeisValueError(
                f"The metadata of {channel.attrs['id']} changes at "
                f"{format_time(stretches[1].start)}, and one array cannot hold both. Select the "
                "time on one side, or pass sx.SeisData(data), which is split there."
            )
        every.append(matcher.attrs(channel.attrs, stretches[0].epoch if stretches else None))
    if da.ndim == 1:
        # One picked from an array had its fields as coordinates, which are attributes now.
        moved = [key for key in da.coords if not da[key].ndim and key not in channel.coords]
        return da.drop_vars(moved).drop_attrs(deep=False).assign_attrs(every[0])
    return _with_facts(as_nodal(da), every) if every else da.copy(deep=False)


def _with_facts(da: xr.DataArray, every: list[dict[Any, Any]]) -> xr.DataArray:
    """Store what all channels share as attributes, and the rest as coordinates."""
    fields = (*_FIELDS, STATIONXML) if any(STATIONXML in own for own in every) else _FIELDS
    instant, sample = Timeline(Fraction(1), 0, 1), np.zeros(1)
    model = stack_channels(
        [make_channel(sample, instant, {k: a.get(k) for k in fields}) for a in every]
    )
    shared = {key: model.attrs[key] for key in fields if key in model.attrs}
    coords = {k: v.values for k, v in model.coords.items() if k not in ("time", "channel")}
    attrs = {key: value for key, value in da.attrs.items() if key not in fields} | shared
    attrs["notes"] = max((own["notes"] for own in every), key=len)
    placed = GEO_COORDS if any(isinstance(own["loc"], GeoLoc) for own in every) else ()
    stale = [key for key in (*fields, *placed) if key in da.coords]
    coords = {k: ("channel", v) for k, v in coords.items() if k in stale or k not in da.coords}
    result = da.drop_vars(stale).assign_coords(coords)
    result.attrs = with_notes(attrs)
    return result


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


def _during(da: xr.DataArray, times: Times, start: int, end: int) -> xr.DataArray:
    if not isinstance(times, Timeline):
        return da.isel({time_dim(da): np.flatnonzero((times >= start) & (times <= end))})
    first, counts = times.within(start, end)
    begins = (times.bounds[:-1] + first)[counts > 0]
    stops = begins + counts[counts > 0]
    if np.array_equal(begins[1:], stops[:-1]):
        return da.isel({time_dim(da): slice(begins[0], stops[-1])})
    samples = join_samples([da.data[a:b] for a, b in zip(begins, stops, strict=True)])
    return make_channel(samples, times.runs(slice(None), first, counts), da.attrs)
