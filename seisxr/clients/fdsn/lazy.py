"""Channels that download their samples when they are computed.

An array needs its times before its samples, and no service tells where the gaps are. So each
channel is one regular grid, aligned by a few real samples, on which what is missing is NaN.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import xarray as xr

from seisxr.clients.fdsn import parts, replies
from seisxr.clients.fdsn.client import Client, Server
from seisxr.clients.fdsn.downloading import Download, Handling, decode, describe
from seisxr.clients.fdsn.parts import Line, Part, Window, spec_of
from seisxr.clients.fdsn.sealing import Sealed
from seisxr.kernels.threads import serial
from seisxr.model.channel import make_channel, timeline_of
from seisxr.model.errors import warn
from seisxr.model.options import shown_parameters
from seisxr.model.time.syntax import SECOND, format_time, parse_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.wording import listed

_PROBES = (0.0, 0.5, 1.0)  # where in its span a channel is asked for a sample, until one comes
_ON_GRID = 0.01  # of a sample
_SAME_RATE = 1e-3

_Access = tuple[Server, Handling]


@dataclass
class _Stretch:
    """A time in which a channel is listed at one rate."""

    id: str
    window: Window  # that the user asked for
    rate: Fraction
    first: int
    last: int
    anchor: int | None = None  # the time of one real sample

    def grid(self) -> Timeline:
        period = SECOND / self.rate
        anchor = self.anchor or 0
        low = math.ceil((self.first - anchor - Fraction(1, 2)) / period)
        high = math.floor((self.last - anchor + Fraction(1, 2)) / period)
        return Timeline.regular(self.rate, anchor + round(low * period), max(high - low + 1, 0))


@dataclass(frozen=True, repr=False)
class _Chunk:
    """Downloads the samples for one piece of a grid."""

    access: _Access | Sealed[_Access]
    id: str
    grid: Timeline

    def __call__(self) -> np.ndarray:
        first = int(self.grid.starts[0])
        last = int(self.grid.ends[0])
        period = self.grid.period
        # Neighbouring chunks meet half way between two samples, on a whole microsecond.
        begin = math.floor(first - period / 2) // 1000 * 1000
        end = math.floor(last + period / 2) // 1000 * 1000
        window = first - math.ceil(period), last + math.ceil(period)
        server, handling = self.access.open() if isinstance(self.access, Sealed) else self.access
        with Client(server) as client, serial():
            download = Download(client, handling)
            download.run([Part((Line(spec_of(self.id), begin, end, window),))])
            channels = [da for _, da in decode([download]) if da.attrs["id"] == self.id]
        if download.failures:
            warn(f"{describe(download.failures)} Its samples are NaN.")
        out = np.full(self.grid.size, np.nan)
        remarks = list[str]()
        for da in channels:
            remarks += self._place(da, out)
        if not download.failures and (missing := np.count_nonzero(np.isnan(out))):
            remarks.append(f"{missing} of {len(out)} samples are missing, and are NaN.")
        if remarks:
            where = f"{self.id} from {format_time(first)} to {format_time(last)}"
            advice = "lazy=False and lazy='cache' keep the data as it was recorded."
            warn(f"{where}: {' '.join(dict.fromkeys(remarks))} {advice}")
        return out

    def _place(self, da: xr.DataArray, out: np.ndarray) -> list[str]:
        """Put each sample in the nearest place, and say what that changed."""
        grid = self.grid
        runs = timeline_of(da)
        if runs is None or abs(runs.rate / grid.rate - 1) > _SAME_RATE:
            return [f"Samples at {da.attrs['fs']:g} Hz were left out."]
        remarks = []
        shift = 0.0
        for number, samples in enumerate(np.split(da.data, runs.bounds[1:-1])):
            offset = (int(runs.starts[number]) - int(grid.starts[0])) / grid.period
            places: slice | np.ndarray
            if runs.rate == grid.rate:
                nearest = math.floor(offset + Fraction(1, 2))
                samples = samples[max(-nearest, 0) : max(len(out) - nearest, 0)]
                places = slice(max(nearest, 0), max(nearest, 0) + len(samples))
                error = float(abs(offset - nearest))
            else:
                exact = float(offset) + np.arange(len(samples)) * float(grid.rate / runs.rate)
                inside = (exact >= -0.5) & (exact < len(out) - 0.5)
                rounded = np.floor(exact[inside] + 0.5)
                samples = samples[inside]
                places = rounded.astype(np.int64)
                error = np.abs(exact[inside] - rounded).max(initial=0)
            shift = max(shift, error if len(samples) else 0.0)
            if (~np.isnan(out[places]) & (out[places] != samples)).any():
                remarks.append("Records overlap and differ; the later one was kept.")
            out[places] = samples
        if shift > _ON_GRID:
            seconds = shift / float(grid.rate)
            remarks.append(f"Samples were moved by up to {seconds:.3g} s, onto the time axis.")
        return remarks


def lazy_channels(
    client: Client, handling: Handling, lines: Sequence[Line], meta: Iterable[xr.DataArray]
) -> list[tuple[Window, xr.DataArray]]:
    """Make a channel for each stretch that the metadata has in a line, with that line's window."""
    step = client.server.longest(handling.step)
    stretches = _stretches(lines, meta)
    parts.check_size(((stretch.first, stretch.last) for stretch in stretches), step)
    query = {key: value for key, value in handling.query.items() if key != "minimumlength"}
    probing = dataclasses.replace(handling, query=query, save=None, strict=False)
    for share in _PROBES:
        _align(Download(client, probing), [s for s in stretches if s.anchor is None], share, step)
    plain = client.server, handling
    is_secret = client.server.login or shown_parameters(handling.query) != handling.query
    access = Sealed(plain) if is_secret else plain
    channels = []
    for stretch in stretches:
        grid = stretch.grid()
        if grid.size:
            channels.append((stretch.window, _channel(access, stretch.id, grid, step)))
    return channels


def _stretches(lines: Sequence[Line], meta: Iterable[xr.DataArray]) -> list[_Stretch]:
    lines_of: dict[str, list[Line]] = {}
    for line in lines:
        lines_of.setdefault(line.spec.id, []).append(line)
    regular = []
    irregular = []
    for epoch in meta:
        id = epoch.attrs["id"]
        if id not in lines_of:
            continue
        timeline = timeline_of(epoch)
        if timeline is None:
            irregular.append(id)
            continue
        begin, end = epoch.attrs["epoch"]
        for line in lines_of[id]:
            first = line.first if begin is None else max(line.first, parse_time(begin))
            last = line.last if end is None else min(line.last, parse_time(end))
            if first < last:
                regular.append(_Stretch(id, line.window, timeline.rate, first, last))
    if irregular:
        warn(f"Left out {listed(irregular)}: a channel without a sampling rate cannot be lazy.")
    joined: list[_Stretch] = []
    for new in sorted(regular, key=lambda stretch: (stretch.id, stretch.window, stretch.first)):
        old = joined[-1] if joined else None
        is_alike = old and (old.id, old.window, old.rate) == (new.id, new.window, new.rate)
        if old and is_alike and new.first <= old.last + SECOND:
            old.last = max(old.last, new.last)
        else:
            joined.append(new)
    return joined


def _align(download: Download, stretches: Sequence[_Stretch], share: float, step: int) -> None:
    """Take the phase and the exact rate of each grid from a moment of its data."""
    while stretches:
        batch = {stretch.id: stretch for stretch in stretches}  # a request has each id once
        stretches = [stretch for stretch in stretches if batch[stretch.id] is not stretch]
        wanted = []
        for stretch in batch.values():
            span = stretch.last - stretch.first
            length = min(max(math.ceil(2 * SECOND / stretch.rate), SECOND), span)
            first = stretch.first + int((span - length) * Fraction(share))
            wanted.append((spec_of(stretch.id), (first, first + length)))
        download.replies.clear()
        download.run(parts.plan(parts.cut(wanted, step), step, alone=False))
        for _, found in replies.recordings(download.replies):
            times = found.times
            owner = batch.get(found.attrs["id"])
            if not owner or not isinstance(times, Timeline):
                continue
            if abs(times.rate / owner.rate - 1) <= _SAME_RATE:
                owner.rate = times.rate
                owner.anchor = int(times.starts[0])


def _channel(access: _Access | Sealed[_Access], id: str, grid: Timeline, step: int) -> xr.DataArray:
    from seisxr.chunked.graph import array_of_calls

    inner = parts.inner_edges((int(grid.starts[0]), int(grid.ends[0])), step)
    edges = np.unique([0, *grid.search(np.array(inner, np.int64)), grid.size]).tolist()
    chunks = [_Chunk(access, id, grid.part(*pair)) for pair in itertools.pairwise(edges)]
    samples = array_of_calls("download", chunks, np.array(edges), np.dtype(float))
    return make_channel(samples, grid, {"id": id})
