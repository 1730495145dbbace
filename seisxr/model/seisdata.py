"""`SeisData`: an immutable collection of channels."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.model import datasets, display
from seisxr.model.channel import as_channel, is_lazy, stand_in, times_of
from seisxr.model.comparing import in_order, same_channel
from seisxr.model.computing import compute_in_order
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, warn
from seisxr.model.nodal import split_channels
from seisxr.model.notes import with_notes
from seisxr.model.stacking import stack_channels
from seisxr.model.tables import gap_table, segment_table
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from seisxr.accessor import SeisAccessor


class SeisData:
    """An immutable collection of channels, each with its own rate and segments.

    ``S[0]`` and ``S["UW.SEP..EHZ"]`` give a channel; a slice or a list gives a collection.
    Of several channels with one id, ``S[id]`` gives the first and warns; ``S[[id]]`` gives all.
    ``a + b`` holds the channels of both that have samples, sorted by id. ``S - key`` leaves out
    an id, a position, a list of them or the ids of another collection. ``==`` compares samples,
    times and every attribute but ``notes`` and ``src``. It is a dask collection: all channels
    compute in one graph.

    Parameters
    ----------
    channels : DataArray, or iterable of DataArray or SeisData
        Arrays with a datetime coordinate. A nodal array gives a channel for each of its own.

    Examples
    --------
    >>> S = sx.SeisData(sx.channel(np.ones(50), id=f"XX.A..HH{c}", fs=10) for c in "ZNE")
    >>> (S - "XX.A..HHN").ids
    ['XX.A..HHZ', 'XX.A..HHE']
    >>> S[:1]
    SeisData: 1 channel, 400 B
       id         fs (Hz)  start                end                    samples  dtype    gaps
    0  XX.A..HHZ  10       1970-01-01T00:00:00  1970-01-01T00:00:04.9  50       float64  no gaps
    """

    __slots__ = ("_channels", "_places")
    _channels: tuple[xr.DataArray, ...]
    _places: dict[str, list[int]]  # made on first use

    if TYPE_CHECKING:  # seisxr.accessor attaches it: the model does not import processing

        @property
        def seis(self) -> SeisAccessor[SeisData]: ...

    def __init__(self, channels: xr.DataArray | Iterable[xr.DataArray | SeisData] = ()) -> None:
        if isinstance(channels, xr.Dataset | xr.DataTree) or not isinstance(channels, Iterable):
            raise SeisTypeError(
                f"SeisData takes channels, not a {type(channels).__name__}. "
                "For a Dataset or a DataTree, use SeisData.from_dataset."
            )
        found: list[xr.DataArray] = []
        for item in [channels] if isinstance(channels, xr.DataArray | SeisData) else channels:
            if isinstance(item, SeisData):
                found += item._channels
            elif isinstance(item, xr.DataArray) and item.ndim == 2:
                found += split_channels(item)
            else:
                found.append(as_channel(item))
        self._channels = tuple(found)

    @classmethod
    def _of(cls, channels: Iterable[xr.DataArray]) -> SeisData:
        """Wrap channels that are known to be complete, and that nobody else holds."""
        made = cls.__new__(cls)
        made._channels = tuple(channels)
        return made

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset | xr.DataTree) -> SeisData:
        """Undo `to_dataset` or `to_datatree`.

        Examples
        --------
        >>> S = sx.SeisData([sx.channel([1, 2], id="XX.A..HHZ", fs=1)])
        >>> sx.SeisData.from_dataset(S.to_dataset()) == S
        True
        """
        is_tree = isinstance(dataset, xr.DataTree)
        nodes: list[Any] = [node.dataset for node in dataset.subtree] if is_tree else [dataset]
        return cls._of(da for node in nodes for da in datasets.from_dataset(node))

    def to_dataset(self, *, split: bool = False) -> xr.Dataset:
        """Give a Dataset with a variable for each channel, named after its id.

        Nothing is aligned or padded. If all variables have the same times their dimension is
        ``time``; otherwise the dimensions are ``time_0``, ``time_1`` and so on.

        Parameters
        ----------
        split : bool, default False
            Give a variable for each segment instead, named ``id#0``, ``id#1`` and so on.

        Examples
        --------
        >>> list(sx.SeisData([sx.channel([1, 2], id="XX.A..HHZ", fs=1)]).to_dataset())
        ['XX.A..HHZ']
        """
        return datasets.to_dataset(list(self), split=split)

    def to_datatree(self) -> xr.DataTree:
        """Give a DataTree with a node for each channel, holding the variable ``samples``.

        Examples
        --------
        >>> tree = sx.SeisData([sx.channel([1, 2], id="XX.A..HHZ", fs=1)]).to_datatree()
        >>> tree["XX.A..HHZ/samples"].values
        array([1, 2])
        """
        return datasets.to_datatree(list(self))

    def to_nodal(self, *, trim: bool = False) -> xr.DataArray:
        """Align the channels into one array with dimensions (channel, time).

        They must have one rate and the same segments, to within a twentieth of a sample.
        Otherwise the error says which channel differs, and how.

        Parameters
        ----------
        trim : bool, default False
            Keep only the times that all channels cover, instead of refusing.

        Examples
        --------
        >>> S = sx.SeisData(sx.channel(np.ones(50), id=f"XX.{n}..DPZ", fs=10) for n in "AB")
        >>> S.to_nodal().shape
        (2, 50)
        """
        return stack_channels(list(self), trim=trim)

    @property
    def ids(self) -> list[str]:
        """The id of each channel, in order."""
        return [da.attrs["id"] for da in self._channels]

    @property
    def segments(self) -> pd.DataFrame:
        """One row a segment.

        The columns are ``channel`` (position), ``id``, ``start``, ``end`` (the time of the last
        sample), ``samples`` and ``fs`` (Hz).
        """
        return segment_table((da.attrs["id"], times_of(da)) for da in self._channels)

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap.

        The columns are ``channel``, ``id``, the samples on either side (``start``, ``end``), and
        the ``duration`` missing in seconds, which is negative for an overlap.
        """
        return gap_table((da.attrs["id"], times_of(da)) for da in self._channels)

    def compute(self, **options: Any) -> SeisData:
        """Give the collection in memory. `options` go to `dask.compute`.

        Examples
        --------
        >>> sx.SeisData([sx.channel([1, 2], fs=1)]).chunk(1).compute()[0].data
        array([1, 2])
        """
        if options or not self._lazy():
            return self._through_dask("compute", options)
        return self._with_samples(compute_in_order(self._lazy()))

    def persist(self, **options: Any) -> SeisData:
        """Compute the chunks but keep them as dask arrays. `options` go to `dask.persist`.

        Examples
        --------
        >>> sx.SeisData([sx.channel([1, 2], fs=1)]).chunk(1).persist()[0].chunks
        ((1, 1),)
        """
        return self._through_dask("persist", options)

    def chunk(self, chunks: int | str | Mapping[str, int | str] = "auto") -> SeisData:
        """Give the collection as dask arrays with `chunks` samples a chunk; -1 for one chunk.

        Examples
        --------
        >>> sx.SeisData([sx.channel(np.ones(5), fs=1)]).chunk(2)[0].chunks
        ((2, 2, 1),)
        """
        return SeisData._of(da.chunk(chunks) for da in self)

    def __len__(self) -> int:
        return len(self._channels)

    def __iter__(self) -> Iterator[xr.DataArray]:
        return map(_detached, self._channels)

    def __contains__(self, id: object) -> bool:
        return isinstance(id, str) and id in self._places_by_id()

    @overload
    def __getitem__(self, key: int | str) -> xr.DataArray: ...
    @overload
    def __getitem__(self, key: slice | list[int] | list[str] | np.ndarray) -> SeisData: ...
    def __getitem__(self, key: Any) -> xr.DataArray | SeisData:
        positions = self._positions(key)
        if isinstance(key, str) and len(positions) > 1:
            warn(
                f"{len(positions)} channels have the id {key!r}, and this is only the first. "
                f"Index with a list, [[{key!r}]], to get them all; .seis.merge() joins those "
                "that share their rate and response."
            )
        if isinstance(key, str | int | np.integer):
            return _detached(self._channels[positions[0]])
        return SeisData._of(self._channels[i] for i in positions)

    def __add__(self, other: SeisData | xr.DataArray) -> SeisData:
        if not isinstance(other, SeisData | xr.DataArray):
            return NotImplemented
        both = [da for da in SeisData([self, other])._channels if da.size]
        return SeisData._of(both[position] for position in in_order(both))

    def __sub__(self, key: int | str | slice | Iterable[int | str] | SeisData) -> SeisData:
        if isinstance(key, xr.DataArray | SeisData):
            ids = set(SeisData(key).ids)
            return SeisData._of(da for da in self._channels if da.attrs["id"] not in ids)
        dropped = set(self._positions(key))
        return SeisData._of(da for i, da in enumerate(self._channels) if i not in dropped)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SeisData):
            return NotImplemented
        return len(self) == len(other) and all(map(same_channel, self, other))

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return display.as_text(self._channels)

    def _repr_html_(self) -> str:
        return display.as_html(self._channels)

    def _positions(self, key: Any) -> list[int]:
        count = len(self)
        if isinstance(key, slice):
            return list(range(count)[key])
        if isinstance(key, str):
            if found := self._places_by_id().get(key):
                return found
            shown = listed(self.ids) or "none"
            raise SeisKeyError(f"No channel has the id {key!r}. The ids are: {shown}.")
        if isinstance(key, int | np.integer):
            if -count <= key < count:
                return [int(key) % count]
            raise SeisIndexError(f"There is no channel {key} in a collection of {count}.")
        if not isinstance(key, Iterable):
            raise SeisTypeError(f"Choose channels by position, id, slice or list, not {key!r}.")
        keys = list(key)
        if keys and all(isinstance(item, bool | np.bool_) for item in keys):
            if len(keys) != count:
                raise SeisIndexError(f"A mask of {len(keys)} does not fit {count} channels.")
            return np.flatnonzero(keys).tolist()
        return [position for item in keys for position in self._positions(item)]

    def _places_by_id(self) -> dict[str, list[int]]:
        if not hasattr(self, "_places"):
            places: dict[str, list[int]] = {}
            for position, id in enumerate(self.ids):
                places.setdefault(id, []).append(position)
            self._places = places
        return self._places

    def _lazy(self) -> list[Any]:
        return [da.data for da in self._channels if is_lazy(da.data)]

    def _with_samples(self, arrays: Iterable[Any]) -> SeisData:
        """Replace the samples of the lazy channels."""
        fresh = iter(arrays)
        return SeisData._of(
            da.copy(deep=False, data=next(fresh)) if is_lazy(da.data) else da for da in self
        )

    def _through_dask(self, action: str, options: dict[str, Any]) -> SeisData:
        if not self._lazy():
            return self
        import dask

        return self._with_samples(getattr(dask, action)(*self._lazy(), **options))

    def __dask_graph__(self) -> Any:
        if not self._lazy():
            return None
        from dask.highlevelgraph import HighLevelGraph

        return HighLevelGraph.merge(*(array.dask for array in self._lazy()))

    def __dask_keys__(self) -> list[Any]:
        return [array.__dask_keys__() for array in self._lazy()]

    def __dask_layers__(self) -> tuple[str, ...]:
        return tuple(array.name for array in self._lazy())

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token([(da, da.attrs) for da in self._channels])

    @property
    def __dask_optimize__(self) -> Callable[..., Any]:
        from dask.array import Array

        return Array.__dask_optimize__

    @property
    def __dask_scheduler__(self) -> Callable[..., Any]:
        from dask.array import Array

        return Array.__dask_scheduler__

    def __dask_postcompute__(self) -> tuple[Callable[..., SeisData], tuple[()]]:
        # Stand-ins for the lazy samples keep the graph out of the task that joins the results.
        lazy = [is_lazy(da.data) for da in self._channels]
        shells = self._with_samples(stand_in(a.shape) for a in self._lazy())

        def finish(results: list[list[np.ndarray]]) -> SeisData:
            fresh = map(np.concatenate, results)
            return SeisData._of(
                da.copy(deep=False, data=next(fresh)) if was_lazy else da
                for da, was_lazy in zip(shells, lazy, strict=True)
            )

        return finish, ()

    def __dask_postpersist__(self) -> tuple[Callable[..., SeisData], tuple[()]]:
        def rebuild(graph: Any, *, rename: Mapping[str, str] | None = None) -> SeisData:
            from dask.array import Array

            names = ((rename or {}).get(array.name, array.name) for array in self._lazy())
            pairs = zip(names, self._lazy(), strict=True)
            return self._with_samples(Array(graph, n, a.chunks, meta=a._meta) for n, a in pairs)

        return rebuild, ()


def _detached(da: xr.DataArray) -> xr.DataArray:
    """Copy all but the samples, so that no change to the copy's attrs reaches a collection."""
    copy = da.copy(deep=False)
    copy.attrs = with_notes(da.attrs)
    return copy
