"""What seisxr needs of xarray that is not public. ``tests/test_internals.py`` names each."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from seisxr.chunked.samples import Samples, is_lazy

if TYPE_CHECKING:
    from seisxr.model.time.index import TimeTransform


def new_array(
    data: Samples,
    dims: tuple[Hashable, ...],
    coords: Mapping[Hashable, xr.Variable],
    indexes: Mapping[Hashable, xr.Index],
    attrs: dict[str, Any],
    name: Hashable,
) -> xr.DataArray:
    """Make an array from parts that fit, in a thirtieth of the time that checking them takes."""
    kind = xr.Variable
    if is_lazy(data):
        kind = _SlicedAtSource
    elif isinstance(data, np.ndarray) and not data.flags.writeable:
        kind = _CopiedOnWrite
    variable = kind(dims, data, attrs, fastpath=True)
    return xr.DataArray(variable, coords, name=name, indexes=indexes, fastpath=True)


class _SlicedAtSource(xr.Variable):
    """Lazy samples, of which a window decodes and computes only that window."""

    __slots__ = ()

    def isel(self, indexers: Any = None, missing_dims: Any = "raise", **more: Any) -> Self:
        given = {**(indexers or {}), **more}
        if is_lazy(self._data) and given.keys() <= set(self.dims):
            from seisxr.chunked.arrays import sliced

            key = tuple(given.get(dim, slice(None)) for dim in self.dims)
            data = sliced(self._data, key)
            if data is not None:
                pairs = zip(self.dims, key, strict=True)
                dims = tuple(dim for dim, own in pairs if isinstance(own, slice | np.ndarray))
                return self._replace(dims=dims, data=data)
        return super().isel(indexers, missing_dims, **more)


class _CopiedOnWrite(xr.Variable):
    """Samples that a collection holds too. ``*=`` and assignment work on a copy of them."""

    __slots__ = ()

    def _inplace_binary_op(self, other: Any, f: Any) -> Self:
        self._own()
        return super()._inplace_binary_op(other, f)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._own()
        super().__setitem__(key, value)

    def _own(self) -> None:
        if isinstance(self._data, np.ndarray) and not self._data.flags.writeable:
            self._data = self._data.copy()


def time_variable(transform: TimeTransform) -> xr.Variable:
    """Give the coordinate of a time index, which builds its labels only when they are asked for."""
    labels = _Labels(transform, transform.coord_names[0])
    return _TimeVariable(transform.dims, labels, fastpath=True)


class _Labels(indexing.CoordinateTransformIndexingAdapter):
    _transform: TimeTransform

    def __dask_tokenize__(self) -> object:
        timeline = self._transform.timeline
        table = (timeline.starts, timeline.sizes, timeline.phases)
        return str(timeline.rate), self._transform.backward, [c.tobytes() for c in table]

    def _repr_inline_(self, max_width: int) -> str:
        text = repr(self._transform.timeline)
        return text if len(text) <= max_width else text[: max(max_width - 3, 0)] + "..."


class _TimeVariable(xr.Variable):
    """A coordinate that stays a table where xarray would build every label."""

    __slots__ = ()

    def load(self, **kwargs: Any) -> Self:
        return self if isinstance(self._data, _Labels) else super().load(**kwargs)

    def chunk(self, *args: Any, **kwargs: Any) -> Self:  # type: ignore[override]
        if isinstance(self._data, _Labels):
            return self.copy(deep=False)
        return super().chunk(*args, **kwargs)

    def equals(self, other: Any, *args: Any, **kwargs: Any) -> bool:
        other = getattr(other, "variable", other)
        ours = self._data
        theirs = getattr(other, "_data", None)
        if isinstance(ours, _Labels) and isinstance(theirs, _Labels):
            return self.dims == other.dims and ours._transform.equals(theirs._transform)
        return super().equals(other, *args, **kwargs)

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token((self._dims, self._data, self._attrs or None))


class ReadOnDemand(BackendArray):
    """Samples that xarray reads when it needs them."""

    shape: tuple[int, ...]

    def read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        raise NotImplementedError

    def wrapped(self) -> indexing.LazilyIndexedArray:
        """Give what a variable holds as its data."""
        return indexing.LazilyIndexedArray(self)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)
