"""What is to be written, checked against the rules of ASDF."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from seisxr.chunked.samples import is_lazy
from seisxr.formats.asdf import traces
from seisxr.formats.asdf.placing import Channel
from seisxr.formats.asdf.reading import listed
from seisxr.formats.common import losses
from seisxr.model.channel import label_of
from seisxr.model.errors import SeisValueError, warn
from seisxr.model.events import SeisEvent
from seisxr.model.events.event import PATH_FIELDS, waveforms
from seisxr.model.seisdata import SeisData

_TYPES = tuple(map(np.dtype, ("i2", "i4", "i8", "f4", "f8")))


class Source(NamedTuple):
    """Samples, with time along the first axis, and the channel of each column."""

    data: Any
    channels: list[Channel]


class Inputs:
    """Channels with samples, and epochs. `tag` and `labels` overrule those in ``misc``."""

    def __init__(self, tag: str | None, labels: str | Sequence[str] | None) -> None:
        self.sources: list[Source] = []
        self.channels: list[Channel] = []
        self.epochs: list[xr.DataArray] = []
        given = {"tag": tag, "labels": labels}
        self._given = {key: value for key, value in given.items() if value is not None}
        self._empty: list[str] = []

    def add(self, da: xr.DataArray, misc: Mapping[str, object] | None = None) -> None:
        """Take a channel, an epoch or a nodal array. `misc` overrules its own."""
        if da.size and da.ndim == 2:
            self._add_array(da)
        elif da.size:
            self._keep(da.data, [self._channel(da, misc or {})])
        elif da.ndim == 1 and "epoch" in da.attrs:
            _require_id(da, traces.STATION.fullmatch(traces.station_of(da.attrs["id"])))
            self.epochs.append(da)
        else:
            self._empty.append(label_of(da))

    def add_event(self, event: SeisEvent) -> None:
        """Take the waveforms of an event. Its channels without samples only carry picks."""
        for record in waveforms(event):
            self.add(record.array(), {"event_ids": event.hdr.id})

    def report(self) -> None:
        """Warn of what is left out."""
        if self._empty and (self.channels or self.epochs):
            warn(f"Left out of ASDF, as they have no samples and no epoch: {listed(self._empty)}.")

    def _add_array(self, da: xr.DataArray) -> None:
        data = da.data if da.dims[0] == "time" else da.data.T
        block = max(data.chunks[0]) if is_lazy(data) else None
        # Without its samples, an array splits into thousands of channels quickly.
        hollow = da.copy(deep=False, data=np.broadcast_to(da.dtype.type(0), da.shape))
        shared = da.attrs.get("misc", {}).keys() | traces.LINKS.keys() | {"tag"}
        channels = []
        for column in SeisData(hollow):
            channel = self._channel(column, {})
            channel.is_of_array = True
            channel.block = block
            facts = {k: v for k, v in column.attrs["misc"].items() if k not in shared}
            if facts:
                channel.own["misc"] = facts  # its coordinates, such as a distance
            channels.append(channel)
        if not is_lazy(data) or data.numblocks[1] == 1:
            self._keep(data, channels)
            return
        for first, stop in itertools.pairwise(itertools.accumulate(data.chunks[1], initial=0)):
            self._keep(data[:, first:stop], channels[first:stop])

    def _keep(self, data: object, channels: list[Channel]) -> None:
        self.sources.append(Source(data, channels))
        self.channels += channels

    def _channel(self, da: xr.DataArray, overruling: Mapping[str, object]) -> Channel:
        _require_id(da, traces.ID.fullmatch(da.attrs["id"]))
        misc = {**da.attrs["misc"], **self._given, **overruling}
        tag = misc.get("tag")
        if tag is not None and not (isinstance(tag, str) and traces.TAG.fullmatch(tag)):
            cause = f"a tag has only letters, digits and single underscores, unlike {tag!r}."
            raise losses.refuse("ASDF", da, f"{cause} Pass one as tag=.")
        try:
            links = traces.checked_links(misc)
        except SeisValueError as error:
            raise losses.refuse("ASDF", da, str(error)) from None
        numbers = {key: da.attrs.get(key) for key in (*PATH_FIELDS, "gauge_length")}
        own = {key: float(value) for key, value in numbers.items() if value is not None}
        return Channel(da, losses.regular("ASDF", da), tag or "", links, own)


def stored_type(da: xr.DataArray) -> np.dtype:
    """Give the least of ASDF's types that holds the samples. uint64 fits only if it is small."""
    if da.dtype == np.uint64:
        return np.dtype(np.int64)
    for dtype in _TYPES:
        if np.can_cast(da.dtype, dtype):
            return dtype
    raise losses.refuse("ASDF", da, f"it has no type {da.dtype}. Write Zarr.")


def _require_id(da: xr.DataArray, is_valid: object) -> None:
    if not is_valid:
        raise losses.refuse(
            "ASDF",
            da,
            "its id must be NET.STA.LOC.CHA, of 1 to 2, 1 to 5, 0 to 2 and 3 capitals or digits. "
            "Set one with assign_attrs(id=...).",
        )
