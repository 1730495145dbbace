"""The xarray index over a `Timeline`. All use of xarray's experimental index API is here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from seisxr.chunked.pieces import Integers, spread
from seisxr.model.errors import SeisKeyError, SeisValueError
from seisxr.model.guard import check_operands
from seisxr.model.time.syntax import EARLIEST, LATEST, named_span, parse_time
from seisxr.model.time.timeline import Timeline
from seisxr.model.xarray_internals import time_variable

_TIME = np.dtype("datetime64[ns]")


class TimeTransform(CoordinateTransform):
    """Turns positions into times."""

    def __init__(self, timeline: Timeline, name: Hashable, dim: str, backward: bool) -> None:
        super().__init__([name], {dim: timeline.size}, dtype=_TIME)
        self.timeline = timeline
        self.backward = backward

    def forward(self, dim_positions: dict[str, object]) -> dict[Hashable, Any]:
        positions = self.unreversed(dim_positions[self.dims[0]])
        return {self.coord_names[0]: self.timeline.labels(positions).view(_TIME)}

    def generate_coords(self, dims: tuple[str, ...] | None = None) -> dict[Hashable, Any]:
        labels = self.timeline.labels().view(_TIME)
        return {self.coord_names[0]: labels[::-1] if self.backward else labels}

    def unreversed(self, positions: object) -> Integers:
        """Turn positions in the array into positions in the timeline."""
        size = self.timeline.size
        positions = np.asarray(positions, np.int64)
        positions = np.where(positions < 0, positions + size, positions)
        if positions.size and not (positions.min() >= 0 and positions.max() < size):
            raise IndexError(f"index out of bounds for a time axis of size {size}")
        return size - 1 - positions if self.backward else positions

    def equals(self, other: CoordinateTransform, **kwargs: object) -> bool:
        if not isinstance(other, TimeTransform):
            return False
        if self.backward == other.backward:
            return self.timeline.equals(other.timeline)
        ours = self.timeline
        theirs = other.timeline
        return ours.size == theirs.size and np.array_equal(ours.labels(), theirs.labels()[::-1])


class TimeIndex(CoordinateTransformIndex):
    """A lazy ``datetime64[ns]`` index that costs memory per segment, not per sample.

    It selects and aligns as a pandas index with the same labels does. `backward` is true after
    a slice with a negative step. `gain` is that of the samples for which it was made, or NaN for
    several: it outlives operations that drop attributes.
    """

    transform: TimeTransform
    gain = 1.0
    coord_dtype = _TIME  # with `index`, what a pandas index needs to join with this one

    def __init__(
        self,
        timeline: Timeline,
        dim: str = "time",
        name: Hashable = None,
        backward: bool = False,
        gain: float = 1.0,
    ) -> None:
        super().__init__(TimeTransform(timeline, dim if name is None else name, dim, backward))
        self.gain = gain

    @property
    def timeline(self) -> Timeline:
        return self.transform.timeline

    @property
    def dim(self) -> str:
        return self.transform.dims[0]

    @property
    def backward(self) -> bool:
        return self.transform.backward

    @property
    def index(self) -> pd.DatetimeIndex:
        return self.to_pandas_index()

    def create_variables(self, variables: Mapping[object, xr.Variable] | None = None) -> Any:
        check_operands()
        name = self.transform.coord_names[0]
        variable = time_variable(self.transform)
        if variables and name in variables:
            variable.attrs = variables[name].attrs
            variable.encoding = variables[name].encoding
        return {name: variable}

    def equals(self, other: xr.Index, **options: Any) -> bool:
        check_operands()
        return super().equals(other, **options)

    def to_pandas_index(self) -> pd.DatetimeIndex:
        ((name, labels),) = self.transform.generate_coords().items()
        return pd.DatetimeIndex(labels, name=name, copy=False)

    def isel(self, indexers: Mapping[Hashable, Any]) -> TimeIndex | None:
        indexer = indexers[self.dim]
        size = self.timeline.size
        if isinstance(indexer, slice):
            kept = range(size)[:: -1 if self.backward else 1][indexer]
        else:
            if getattr(indexer, "dims", (self.dim,)) != (self.dim,) or np.ndim(indexer) != 1:
                return None
            indexer = np.asarray(indexer)
            positions = np.flatnonzero(indexer) if indexer.dtype == bool else indexer
            positions = self.transform.unreversed(positions)
            steps = np.diff(positions)
            # Two samples alone say nothing about a new rate: they lie on either side of a gap.
            if len(steps) < 2 or not steps[0] or (steps != steps[0]).any():
                return self._with(self.timeline.take(positions))
            kept = range(positions[0], positions[-1] + steps[0], steps[0])
        backward = kept.step < 0
        kept = kept[::-1] if backward else kept
        first, stop = (kept[0], kept[-1] + 1) if kept else (0, 0)
        return self._with(self.timeline.part(first, stop, kept.step), backward)

    def sel(
        self, labels: dict[Hashable, Any], method: str | None = None, tolerance: Any = None
    ) -> xr.IndexSelResult:
        (label,) = labels.values()
        is_forward = isinstance(label, slice) and (label.step or 1) > 0 and not self.backward
        if is_forward and method is None and tolerance is None:
            return xr.IndexSelResult({self.dim: self._window(label)})
        is_mask = np.asarray(label).dtype == bool
        if self.backward or is_mask or isinstance(label, slice) or not self.timeline.increasing:
            return self._plain().sel(labels, method, tolerance)
        if isinstance(label, str) and method is None:
            first, last = _named_span(label)
            if last - first >= self._resolution():
                found = self._window(slice(label, label))
                if self.timeline.size and (
                    last < self.timeline.starts[0] or first > self.timeline.ends[-1]
                ):
                    raise SeisKeyError(f"No sample at {label}: the data are {self.timeline!r}.")
                return xr.IndexSelResult({self.dim: found})
        positions: Any = self._locate(_nanoseconds(label), method, tolerance)
        if (positions < 0).any():
            raise SeisKeyError(
                f"Not every time asked for is a sample time: the data are {self.timeline!r}. "
                "Use a slice, or method='nearest'."
            )
        if isinstance(label, xr.DataArray):
            positions = xr.DataArray(positions, coords=label.coords, dims=label.dims)
        elif isinstance(label, xr.Variable):
            positions = xr.Variable(label.dims, positions)
        elif not positions.ndim:
            positions = int(positions)
        return xr.IndexSelResult({self.dim: positions})

    @classmethod
    def concat(
        cls,
        indexes: Sequence[Any],
        dim: Hashable,
        positions: Iterable[Iterable[int]] | None = None,
    ) -> Any:
        head = indexes[0]
        if positions is None and all(head._same_grid(index) for index in indexes):
            return head._with(Timeline.concat([index.timeline for index in indexes]))
        plain = [PandasIndex(index.to_pandas_index(), dim) for index in indexes]
        return PandasIndex.concat(plain, dim, positions)

    def join(self, other: Any, how: str = "inner") -> Any:
        if isinstance(self, PandasIndex):  # xarray calls this method for a whole chain of joins
            return self.join(other, how)
        if how == "inner" and self._is_sorted() and other._is_sorted():
            coarse, fine = sorted((self, other), key=lambda index: index.timeline.rate)
            shared = fine._locate(coarse.timeline.labels()) >= 0
            return coarse._with(coarse.timeline.take(np.flatnonzero(shared)))
        if self._same_grid(other) and self._is_sorted() and other._is_sorted():
            new = other.timeline.take(np.flatnonzero(self._locate(other.timeline.labels()) < 0))
            both = Timeline.concat([self.timeline, new])
            order = both.starts.argsort()
            union = both.runs(order, 0, both.sizes[order]).fused()
            if union.increasing:
                return self._with(union)
        return self._plain().join(other, how)

    def reindex_like(
        self, other: Any, method: str | None = None, tolerance: object = None
    ) -> dict[Hashable, Any]:
        wanted = other.to_pandas_index()
        if self._is_sorted():
            return {self.dim: self._locate(_nanoseconds(wanted), method, tolerance)}
        if not self.to_pandas_index().is_unique:
            raise SeisValueError("Cannot align data that overlap in time. Call .seis.merge().")
        return self._plain().reindex_like(PandasIndex(wanted, self.dim), method, tolerance)

    def roll(self, shifts: Mapping[object, int]) -> TimeIndex | None:
        return self.isel({self.dim: np.roll(np.arange(self.timeline.size), shifts[self.dim])})

    def rename(
        self, name_dict: Mapping[object, Hashable], dims_dict: Mapping[object, Hashable]
    ) -> Self:
        name = self.transform.coord_names[0]
        dim = str(dims_dict.get(self.dim, self.dim))
        return type(self)(self.timeline, dim, name_dict.get(name, name), self.backward, self.gain)

    def _repr_inline_(self, max_width: int) -> str:
        return repr(self.timeline) + ", reversed" * self.backward

    def __repr__(self) -> str:
        return f"TimeIndex({self._repr_inline_(0)})"

    def _with(self, timeline: Timeline, backward: bool = False) -> TimeIndex:
        return TimeIndex(timeline, self.dim, self.transform.coord_names[0], backward, self.gain)

    def _plain(self) -> PandasIndex:
        return PandasIndex(self.to_pandas_index(), self.dim)

    def _is_sorted(self) -> bool:
        return self.timeline.increasing and not self.backward

    def _same_grid(self, other: object) -> bool:
        return (
            isinstance(other, TimeIndex)
            and other.timeline.rate == self.timeline.rate
            and not (self.backward or other.backward)
        )

    def _resolution(self) -> int:
        """Give the coarsest unit that holds every label, as pandas does for partial dates."""
        timeline = self.timeline
        if timeline.period.denominator > 1:
            return 1
        step = int(np.gcd.reduce(timeline.starts, initial=timeline.period.numerator))
        units = (86_400 * 10**9, 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3, 1)
        return next(unit for unit in units if step % unit == 0)

    def _window(self, label: slice) -> slice | Integers:
        timeline = self.timeline
        start = None if label.start is None else _named_span(label.start)[0]
        end = None if label.stop is None else _named_span(label.stop)[1]
        offsets, counts = timeline.within(start, end)
        first = (timeline.bounds[:-1] + offsets)[counts > 0]
        counts = counts[counts > 0]
        if not len(first):
            return slice(0, 0)
        if first[-1] + counts[-1] - first[0] == counts.sum():
            return slice(int(first[0]), int(first[-1] + counts[-1]), label.step)
        return spread(first, counts)[:: label.step]  # overlaps scatter the window

    def _locate(
        self, times: Integers, method: str | None = None, tolerance: object = None
    ) -> Integers:
        """Give the position of each time, or -1."""
        timeline = self.timeline
        if not timeline.size:
            return np.full_like(times, -1)
        after = np.minimum(timeline.search(times), timeline.size - 1)
        before = np.maximum(after - (timeline.labels(after) > times), 0)
        ahead = timeline.labels(after) - times
        behind = times - timeline.labels(before)
        if method == "nearest":
            use_before = np.abs(behind) < np.abs(ahead)
            found = np.where(use_before, before, after)
            distance = np.abs(np.where(use_before, behind, ahead))
        elif method in ("pad", "ffill"):
            found = before
            distance = behind
        elif method in ("backfill", "bfill", None):
            found = after
            distance = ahead
        else:
            raise SeisValueError(f"Unknown method {method!r}. Use 'nearest', 'ffill' or 'bfill'.")
        limit = LATEST if tolerance is None else pd.Timedelta(tolerance).value
        return np.where((distance >= 0) & (distance <= (limit if method else 0)), found, -1)


def _named_span(label: Any) -> tuple[int, int]:
    """Give the first and last instant of a label: "2024-03-01" names that whole day."""
    if not isinstance(label, str):
        if isinstance(label, int | float | np.number):
            raise SeisValueError(f"Cannot select the time {label!r}. Use isel for positions.")
        return parse_time(label), parse_time(label)
    span = named_span(label)
    if span:
        return span
    try:
        stamp = pd.Timestamp(label)
        period = pd.Period(label)
        length = (period + 1).start_time.as_unit("ns") - period.start_time.as_unit("ns")
    except (ValueError, OverflowError):  # pandas cannot read it either
        return parse_time(label), parse_time(label)
    return parse_time(stamp), parse_time(stamp) + length.value - 1


def _nanoseconds(labels: object) -> Integers:
    values = np.asarray(labels)
    if values.dtype == _TIME:
        return values.view(np.int64)
    flat = [_named_span(str(v) if isinstance(v, str) else v)[0] for v in values.flat]
    return np.array([max(EARLIEST, min(t, LATEST)) for t in flat], np.int64).reshape(values.shape)
