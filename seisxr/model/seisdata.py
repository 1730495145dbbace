"""`SeisData`: an immutable collection of channels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import pandas as pd
import xarray as xr

from seisxr.chunked import samples
from seisxr.chunked.plan import Held, Plan
from seisxr.model import datasets, display
from seisxr.model.comparing import in_order, same_channel
from seisxr.model.errors import SeisIndexError, SeisKeyError, SeisTypeError, warn
from seisxr.model.fills import Fill
from seisxr.model.nodal import channels_of
from seisxr.model.record import Record
from seisxr.model.stacking import common_rate, stack_channels
from seisxr.model.tables import gap_table, segment_table
from seisxr.model.wording import listed

if TYPE_CHECKING:
    from dask.highlevelgraph import HighLevelGraph

    from seisxr.accessor import SeisAccessor
    from seisxr.chunked.schedule import Collection


class SeisData:
    """An immutable collection of channels, each with its own rate and segments.

    ``S[0]`` and ``S["UW.SEP..EHZ"]`` give a channel; a slice or a list gives a collection.
    Of several channels with one id, ``S[id]`` gives the first and warns; ``S[[id]]`` gives all.
    ``a + b`` holds the channels of both that have samples, sorted by id. ``S - key`` leaves out
    an id, a position, a list of them or the ids of another collection. ``==`` compares samples,
    times and every attribute but ``notes`` and ``src``. It is a dask collection: all channels
    compute in one graph. A channel shares its samples with the collection, so its ``values`` are
    read-only; ``da *= 2`` and ``da[0] = 1`` work on a copy.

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

    _records: tuple[Record, ...]

    if TYPE_CHECKING:  # seisxr.accessor attaches it: the model does not import processing

        @property
        def seis(self) -> SeisAccessor[SeisData]: ...

    def __init__(self, channels: xr.DataArray | Iterable[xr.DataArray | SeisData] = ()) -> None:
        if isinstance(channels, xr.Dataset | xr.DataTree) or not isinstance(channels, Iterable):
            raise SeisTypeError(
                f"SeisData takes channels, not a {type(channels).__name__}. "
                "For a Dataset or a DataTree, use SeisData.from_dataset."
            )
        records: list[Record] = []
        for item in [channels] if isinstance(channels, xr.DataArray | SeisData) else channels:
            if isinstance(item, SeisData):
                records += item._records
            elif isinstance(item, xr.DataArray):
                records += channels_of([Record.of(item)])
            else:
                raise SeisTypeError(
                    f"A channel is an xarray.DataArray, not a {type(item).__name__}."
                )
        self._records = _protected(records)

    @classmethod
    def _of(cls, records: Iterable[Record]) -> SeisData:
        """Hold complete channels, whose samples are lazy or in memory."""
        made = SeisData.__new__(SeisData)
        made._records = _protected(records)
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
        nodes = dataset.subtree if isinstance(dataset, xr.DataTree) else [dataset]
        channels = []
        for node in nodes:
            channels += datasets.whole_channels(map(Record.of, node.data_vars.values()))
        return cls._of(settled(channels))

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
        return datasets.to_dataset(self._records, split=split)

    def to_datatree(self) -> xr.DataTree:
        """Give a DataTree with a node for each channel, holding the variable ``samples``.

        Examples
        --------
        >>> tree = sx.SeisData([sx.channel([1, 2], id="XX.A..HHZ", fs=1)]).to_datatree()
        >>> tree["XX.A..HHZ/samples"].values
        array([1, 2])
        """
        return datasets.to_datatree(self._records)

    def to_nodal(
        self, *, trim: bool = False, align: bool = False, fill: Fill | None = None
    ) -> xr.DataArray:
        """Align the channels into one array with dimensions (channel, time).

        They must have one rate and the same segments, to within a twentieth of a sample.
        Otherwise the error says which channel differs, and how.

        Parameters
        ----------
        trim : bool, default False
            Keep only the times that all channels cover, instead of refusing. With `fill`, only
            the ends are cut.
        align : bool, default False
            Interpolate to one grid, as ``.seis.align`` does. That can cost a sample at each end
            of a segment. Rates within 0.1% of each other become the simplest of them.
        fill : float, "nan" or "mean", optional
            What stands where a channel has no data and another has. A gap in all of them stays
            a gap. Integers that cannot hold it become floats that hold every count.

        Examples
        --------
        >>> S = sx.SeisData(sx.channel(np.ones(50), id=f"XX.{n}..DPZ", fs=10) for n in "AB")
        >>> S.to_nodal().shape
        (2, 50)
        """
        channels = self.seis.align(common_rate(self._records)) if align else self
        array = stack_channels(channels._records, trim=trim, fill=fill, is_aligned=align)
        return settled([array])[0].array()

    @property
    def ids(self) -> list[str]:
        """The id of each channel, in order."""
        return [record.attrs["id"] for record in self._records]

    @property
    def segments(self) -> pd.DataFrame:
        """One row a segment.

        The columns are ``channel`` (position), ``id``, ``start``, ``end`` (the time of the last
        sample), ``samples`` and ``fs`` (Hz).
        """
        return segment_table((record.id, record.times) for record in self._records)

    @property
    def gaps(self) -> pd.DataFrame:
        """One row a gap.

        The columns are ``channel``, ``id``, the samples on either side (``start``, ``end``), and
        the ``duration`` missing in seconds, which is negative for an overlap.
        """
        return gap_table((record.id, record.times) for record in self._records)

    def compute(self, **options: object) -> SeisData:
        """Give the collection in memory. `options` go to `dask.compute`.

        Examples
        --------
        >>> sx.SeisData([sx.channel([1, 2], fs=1)]).chunk(1).compute()[0].data
        array([1, 2])
        """
        return self._with_blocks(samples.computed(self._lazy, **options))

    def persist(self, **options: object) -> SeisData:
        """Compute the chunks but keep them as dask arrays. `options` go to `dask.persist`.

        Examples
        --------
        >>> sx.SeisData([sx.channel([1, 2], fs=1)]).chunk(1).persist()[0].chunks
        ((1, 1),)
        """
        if not self._lazy:
            return self
        import dask

        return dask.persist(self, **options)[0]

    def chunk(self, chunks: int | str | Mapping[str, int | str] = "auto") -> SeisData:
        """Give the collection as dask arrays with `chunks` samples a chunk; -1 for one chunk.

        Examples
        --------
        >>> sx.SeisData([sx.channel(np.ones(5), fs=1)]).chunk(2)[0].chunks
        ((2, 2, 1),)
        """
        return SeisData(da.chunk(chunks) for da in datasets.as_arrays(self._records))

    def map(self, function: Callable[[xr.DataArray], xr.DataArray | SeisData]) -> SeisData:
        """Call a function on each channel, and collect the results.

        A lazy channel is passed as it is. For a function that needs samples in memory, or that
        must not see across gaps, use ``.seis.apply``.

        Parameters
        ----------
        function : callable
            Takes a channel. It gives a channel, a SeisData, or an array of the same shape, which
            takes the place of the samples.

        Examples
        --------
        >>> S = sx.SeisData(sx.channel([-5, 1, 9], id=f"XX.A..HH{c}", fs=1) for c in "ZN")
        >>> S.map(lambda da: da.clip(-2, 2))["XX.A..HHN"].values
        array([-2,  1,  2])
        """
        if not callable(function):
            raise SeisTypeError(f"map takes a function of a channel, not {function!r}.")
        results = []
        for da in self:
            result: object = function(da)
            if not isinstance(result, xr.DataArray) and getattr(result, "shape", None) == da.shape:
                result = da.copy(data=result)
            is_channel = isinstance(result, xr.DataArray) and result.ndim > 0
            if not (is_channel or isinstance(result, SeisData)):
                raise SeisTypeError(
                    f"The function of map must give a channel, and gave {result!r:.60} for "
                    f"{da.attrs['id']}. Collect other results with [function(da) for da in S]."
                )
            results.append(result)
        return SeisData(cast("list[xr.DataArray | SeisData]", results))

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[xr.DataArray]:
        return map(Record.array, self._records)

    def __contains__(self, id: object) -> bool:
        return isinstance(id, str) and id in self._places

    @overload
    def __getitem__(self, key: int | str) -> xr.DataArray: ...
    @overload
    def __getitem__(self, key: slice | list[int] | list[str] | np.ndarray) -> SeisData: ...
    def __getitem__(self, key: object) -> xr.DataArray | SeisData:
        positions = self._positions(key)
        if isinstance(key, str) and len(positions) > 1:
            warn(
                f"{len(positions)} channels have the id {key!r}, and this is only the first. "
                f"Index with a list, [[{key!r}]], to get them all; .seis.merge() joins those "
                "that share their rate and response."
            )
        if isinstance(key, str | int | np.integer):
            return self._records[positions[0]].array()
        return SeisData._of(self._records[position] for position in positions)

    def __add__(self, other: SeisData | xr.DataArray) -> SeisData:
        if not isinstance(other, SeisData | xr.DataArray):
            return NotImplemented
        both = [record for record in SeisData([self, other])._records if record.size]
        return SeisData._of(both[position] for position in in_order(both))

    def __sub__(self, key: int | str | slice | Iterable[int | str] | SeisData) -> SeisData:
        if isinstance(key, xr.DataArray | SeisData):
            ids = set(SeisData(key).ids)
            return SeisData._of(record for record in self._records if record.id not in ids)
        dropped = set(self._positions(key))
        return SeisData._of(record for n, record in enumerate(self._records) if n not in dropped)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SeisData):
            return NotImplemented
        return len(self) == len(other) and all(map(same_channel, self._records, other._records))

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return display.as_text(self._records)

    def _repr_html_(self) -> str:
        return display.as_html(self._records)

    def _positions(self, key: object) -> list[int]:
        count = len(self)
        if isinstance(key, slice):
            return list(range(count)[key])
        if isinstance(key, str):
            found = self._places.get(key)
            if found:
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

    @functools.cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for position, id in enumerate(self.ids):
            places.setdefault(id, []).append(position)
        return places

    @property
    def _lazy(self) -> list[Plan]:
        return [record.samples for record in self._records if record.is_lazy]

    def _with_plans(self, plans: Iterable[Plan]) -> SeisData:
        """Replace the samples of the lazy channels."""
        fresh = iter(plans)
        records = self._records
        return SeisData._of(r.with_samples(next(fresh)) if r.is_lazy else r for r in records)

    def _with_blocks(self, blocks: Iterable[np.ndarray]) -> SeisData:
        return self._with_plans(map(Held.of, blocks))

    def __reduce__(self) -> tuple[Any, ...]:
        return SeisData._of, (self._records,)

    # dask's protocol for collections

    @functools.cached_property
    def _collection(self) -> Collection:
        from seisxr.chunked.schedule import Collection

        return Collection(self._lazy)

    def __dask_graph__(self) -> HighLevelGraph | None:
        return self._collection.graph() if self._lazy else None

    def __dask_keys__(self) -> list:
        return self._collection.keys()

    def __dask_layers__(self) -> tuple[str, ...]:
        return tuple(array.name for array in self._collection.arrays)

    def __dask_tokenize__(self) -> object:
        from seisxr.chunked.graph import token_of

        return token_of(self.__dask_layers__(), self._collection.places, self._outlines())

    @property
    def __dask_optimize__(self) -> Callable[..., Any]:
        from seisxr.chunked.schedule import optimised

        return optimised

    @property
    def __dask_scheduler__(self) -> Callable[..., Any]:
        from dask.array import Array

        return Array.__dask_scheduler__

    def __dask_postcompute__(self) -> tuple[Callable[..., SeisData], tuple[()]]:
        from seisxr.chunked.schedule import blocks_of

        outlines = self._outlines()
        places = self._collection.places

        def finish(results: list[list[list[np.ndarray]]]) -> SeisData:
            return outlines._with_blocks(blocks_of(places, results))

        return finish, ()

    def __dask_postpersist__(self) -> tuple[Callable[..., SeisData], tuple[()]]:
        def rebuild(graph: Mapping, *, rename: Mapping[str, str] | None = None) -> SeisData:
            return self._with_plans(self._collection.persisted(graph, rename or {}))

        return rebuild, ()

    def _outlines(self) -> SeisData:
        """Give the collection without its plans, which must stay out of the task that ends it."""
        return self._with_plans([samples.UNKNOWN] * len(self._lazy))


def settled(records: Sequence[Record]) -> list[Record]:
    """End a call: compute in batches what is not lazy. See `chunked.samples.settled`."""
    results = list(records)
    numbers = [number for number, record in enumerate(records) if record.has_own_samples]
    plans = [records[number].samples for number in numbers]
    for number, old, new in zip(numbers, plans, samples.settled(plans), strict=True):
        if new is not old:
            results[number] = records[number].with_samples(new)
    return results


def _protected(records: Iterable[Record]) -> tuple[Record, ...]:
    """Make the samples read-only, so that no array that is handed out can change them."""
    kept = tuple(records)
    for record in kept:
        plan = record.samples
        if isinstance(plan, Held):
            plan.blocks[0].setflags(write=False)  # a view of our own
    return kept
