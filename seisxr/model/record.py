"""`Record`: what operations see of a channel or an array, whatever container it came in."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np
import xarray as xr

from seisxr.chunked.overlap import Step, Stepped
from seisxr.chunked.pieces import Ranges, Segments
from seisxr.chunked.plan import Plan
from seisxr.chunked.samples import Samples, is_lazy, plan_of, samples_of, window
from seisxr.model.channel import (
    Attrs,
    Times,
    channel_fields,
    hollow,
    make_array,
    one_gain,
    stand_in,
    time_dim,
    times_of,
    with_one_gain,
)
from seisxr.model.encoding import ENCODED, decode_attrs
from seisxr.model.notes import with_notes
from seisxr.model.time.index import TimeIndex
from seisxr.model.time.timeline import Timeline
from seisxr.model.xarray_internals import new_array

ALONE = "alone"  # the origin of a DataArray that is in no container

_NO_COORDS: Mapping[Hashable, xr.Variable] = {}


class Record:
    """Samples, their times and their attributes. It is immutable, and far cheaper than a DataArray.

    A plain channel needs nothing else. Any other array also has a `frame`: a DataArray with its
    dimensions, coordinates and name, whose samples and times are looked at only when needed.
    `origin` says where in its container a record lay, so that the result can take that place.
    """

    __slots__ = ("_samples", "_times", "attrs", "frame", "origin")

    def __init__(
        self,
        samples: Plan | None,
        times: Times | None,
        attrs: Attrs,
        frame: xr.DataArray | None = None,
        origin: Hashable = None,
    ) -> None:
        self._samples = samples
        self._times = times
        self.attrs = attrs  # shared between records: never change them
        self.frame = frame
        self.origin = origin

    @classmethod
    def channel(cls, samples: Plan, times: Times, attrs: Mapping[str, object]) -> Self:
        """Make a channel. Fields that `attrs` lacks get their defaults."""
        return cls(samples, times, channel_fields(attrs, times))

    @classmethod
    def of(cls, da: xr.DataArray, samples: Plan | None = None, origin: Hashable = None) -> Self:
        """Look at any array. With `samples`, those take the place of its own."""
        da = with_one_gain(da)
        attrs = decode_attrs(da.attrs)
        for index in da.xindexes.values():
            if isinstance(index, TimeIndex):
                attrs["fs"] = index.timeline.fs
        return cls(samples, None, attrs, da, origin)

    @property
    def samples(self) -> Plan:
        """The samples as (time, channel). All dimensions but time count as channels."""
        if self._samples is None:
            assert self.frame is not None
            return plan_of(self.frame.data, self.axis)
        return self._samples

    @property
    def has_own_samples(self) -> bool:
        """Whether the samples are other than those of the frame."""
        return self._samples is not None

    @property
    def times(self) -> Times:
        if self._times is None:
            assert self.frame is not None
            self._times = times_of(self.frame)
        return self._times

    @property
    def timeline(self) -> Timeline | None:
        """The segments, or None if the times are irregular."""
        times = self.times
        return times if isinstance(times, Timeline) else None

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return ("time",) if self.frame is None else self.frame.dims

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.samples.size,) if self.frame is None else self.frame.shape

    @property
    def ndim(self) -> int:
        return len(self.dims)

    @property
    def size(self) -> int:
        """The number of samples, of all channels."""
        return self.samples.size if self.frame is None else self.frame.size

    @property
    def dtype(self) -> np.dtype:
        if self._samples is None and self.frame is not None:
            return self.frame.dtype
        return self.samples.dtype

    @property
    def is_lazy(self) -> bool:
        if self._samples is None and self.frame is not None:
            return self.frame.chunks is not None
        return self.samples.is_lazy

    @property
    def time_dim(self) -> str:
        return "time" if self.frame is None else time_dim(self.frame)

    @property
    def axis(self) -> int:
        """The position of time among the dimensions."""
        return self.dims.index(self.time_dim)

    @property
    def across(self) -> dict[Hashable, int]:
        """The size of each dimension but time."""
        sizes = dict(zip(self.dims, self.shape, strict=True))
        del sizes[self.time_dim]
        return sizes

    @property
    def width(self) -> int:
        """The number of channels."""
        return math.prod(self.across.values())

    @property
    def is_nodal(self) -> bool:
        return self.frame is not None and self.frame.ndim == 2

    @property
    def channel_dim(self) -> Hashable:
        """The dimension of a nodal array that is not time."""
        return self.dims[1 - self.axis]

    @property
    def coords(self) -> Mapping[Hashable, xr.Variable]:
        """The coordinates. A plain channel lists none."""
        return _NO_COORDS if self.frame is None else self.frame.coords.variables

    @property
    def name(self) -> Hashable:
        return (self.attrs["id"] or None) if self.frame is None else self.frame.name

    @property
    def id(self) -> str:
        """The id of a channel, or else its name."""
        return self.attrs.get("id") or (self.name if isinstance(self.name, str) else "")

    @property
    def label(self) -> str:
        """What messages call it."""
        return str(self.attrs.get("id") or self.name or "The array")

    @property
    def segments(self) -> Segments:
        """The table that steps work on. Each irregular sample is a segment."""
        times = self.times
        if isinstance(times, Timeline):
            return Segments(times.bounds, times.starts, (self.label,), (len(times.starts),))
        return Segments(np.arange(len(times) + 1), times, (self.label,), (len(times),))

    def stepped(self, step: Step) -> Plan:
        """Give the samples after a step that keeps the times."""
        samples = self.samples
        return Stepped(step, samples, self.segments, samples.size)

    def with_attrs(self, attrs: Attrs) -> Record:
        return Record(self._samples, self._times, attrs, self.frame, self.origin)

    def with_origin(self, origin: Hashable) -> Record:
        return Record(self._samples, self._times, self.attrs, self.frame, origin)

    def with_frame(self, frame: xr.DataArray) -> Record:
        """Give the same samples and times under other coordinates."""
        return Record(self._samples, self._times, self.attrs, frame, self.origin)

    def with_samples(
        self, samples: Plan, times: Times | None = None, attrs: Attrs | None = None
    ) -> Record:
        """Give other samples. New `times` cost the coordinates that lie along time."""
        attrs = self.attrs if attrs is None else attrs
        frame = self.frame
        if times is None:
            return Record(samples, self._times, attrs, _emptied(frame), self.origin)
        attrs = {**attrs, "fs": times.fs if isinstance(times, Timeline) else 0.0}
        if frame is not None:
            dim = self.time_dim
            blank = stand_in(tuple({**frame.sizes, dim: times.size}.values()))
            frame = make_array(blank, frame.dims, times, {}, name=frame.name, dim=dim, like=frame)
        return Record(samples, times, attrs, frame, self.origin)

    def cut(self, ranges: Ranges, times: Times) -> Record:
        """Keep some ranges of samples, which have the given times, and their coordinates."""
        if self.frame is None:
            return Record(window(self.samples, ranges), times, self.attrs, None, self.origin)
        runs = [slice(*pair) for pair in ranges.pairs()] or [slice(0, 0)]
        if len(runs) == 1:
            frame = self.frame.isel({self.time_dim: runs[0]})
            samples = self._samples and window(self._samples, ranges)
        else:
            parts = [hollow(self.frame).isel({self.time_dim: run}) for run in runs]
            frame = hollow(xr.concat(parts, self.time_dim, coords="minimal"))
            samples = window(self.samples, ranges)
        return Record(samples, times, self.attrs, frame, self.origin)

    def columns(self, key: slice | np.ndarray) -> Record:
        """Keep some channels of a nodal array."""
        assert self.frame is not None
        frame = self.frame.isel({self.channel_dim: key})
        kept = range(self.width)[key] if isinstance(key, slice) else key
        samples = self._samples and self._samples.narrowed(kept)
        return Record(samples, self._times, self.attrs, frame, self.origin)

    def outline(self) -> xr.DataArray:
        """Give the array without its samples."""
        return self._array(stand_in(self.shape))

    def array(self) -> xr.DataArray:
        """Give the array. No change to it reaches the record."""
        if self._samples is not None:
            return self._array(samples_of(self._samples, self.shape, self.axis))
        assert self.frame is not None
        result = self.frame.copy(deep=False)  # which leaves the samples of a file where they are
        result.attrs = self._copied_attrs()
        return self._with_known_gain(result)

    def _array(self, data: Samples) -> xr.DataArray:
        attrs = self._copied_attrs()
        if self.frame is None:
            return make_array(data, ("time",), self.times, attrs, name=self.name)
        frame = self.frame.copy(deep=False)
        coords = dict(frame.coords.variables)
        result = new_array(data, frame.dims, coords, dict(frame.xindexes), attrs, frame.name)
        return self._with_known_gain(result)

    def _copied_attrs(self) -> Attrs:
        return self.attrs if ENCODED in self.attrs else with_notes(self.attrs)

    def _with_known_gain(self, da: xr.DataArray) -> xr.DataArray:
        """Tell a new array's own index what its gain is, if it states one."""
        gain = one_gain(da)
        for index in da.xindexes.values():
            if isinstance(index, TimeIndex) and gain is not None:
                index.gain = gain
        return da


def _emptied(frame: xr.DataArray | None) -> xr.DataArray | None:
    """Let go of a frame's samples, which are no longer needed."""
    if frame is None:
        return None
    data = frame.data
    return frame if not is_lazy(data) and not any(data.strides) else hollow(frame)
