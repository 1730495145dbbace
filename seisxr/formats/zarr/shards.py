"""Writing the values of variables. Each shard has one writer, so none needs a lock."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.plan import Plan, compute
from seisxr.chunked.samples import is_lazy
from seisxr.formats.common.layout.variables import Variable
from seisxr.formats.zarr import grid
from seisxr.formats.zarr.folder import Document, Folder, open_array
from seisxr.formats.zarr.journal import Journal
from seisxr.kernels.threads import run_all

if TYPE_CHECKING:
    from dask.array import Array

Index = tuple[int, ...]


@dataclass
class Output:
    """The part of a stored array that a variable fills. Tasks carry it."""

    folder: Folder
    name: str
    document: Document
    origin: Index
    shape: Index
    axis: int
    journal: Journal | None = None

    def edges(self) -> list[Integers]:
        """Give the places along each dimension of the variable at which a shard ends."""
        dims = zip(self.origin, self.shape, grid.shard_shape(self.document), strict=True)
        return [
            np.array([0, *range(step - first % step, size, step), size])
            for first, size, step in dims
        ]

    def shards(self) -> Iterator[tuple[Index, str]]:
        """Yield the index of each block of the variable, and the key of its shard."""
        if 0 in self.shape:
            return
        starts = [edges[:-1].tolist() for edges in self.edges()]
        for index in np.ndindex(*map(len, starts)):
            yield index, self.key([own[n] for own, n in zip(starts, index, strict=True)])

    def key(self, corner: Sequence[int]) -> str:
        """Give the key of the shard that holds a position of the variable."""
        dims = zip(self.origin, corner, grid.shard_shape(self.document), strict=True)
        numbers = (str((first + position) // step) for first, position, step in dims)
        return "/".join([self.name, "c", *numbers])

    def put(self, block: np.ndarray, corner: Sequence[int] | Integers) -> None:
        """Write a block that lies in one shard."""
        corner = [int(position) for position in corner]
        if self.document["data_type"] != "string":
            block = block.astype(self.document["data_type"], copy=False)
        store = self.folder.store(read_only=False)
        array = open_array(store, self.name, grid.tuned(self.document, block))
        dims = zip(self.origin, corner, block.shape, strict=True)
        region = tuple(slice(first + at, first + at + size) for first, at, size in dims)
        if self.journal:
            self.journal.require_turn()
        # An absent chunk then always means damage, never zeros.
        array.with_config({"write_empty_chunks": True})[region] = block
        if self.journal:
            self.journal.record(self.key(corner))

    def put_samples(self, block: np.ndarray, first: int, columns: slice) -> None:
        """Write a (time, channel) block."""
        if len(self.shape) == 1:
            self.put(block[:, 0], [first])
        elif self.axis:
            self.put(block.T, [columns.start, first])
        else:
            self.put(block, [first, columns.start])


LazyJob: TypeAlias = "tuple[Plan | Array, Output, list[Index]]"  # with the blocks to write


def write_all(jobs: Sequence[tuple[Variable, Output]], finished: Collection[str]) -> None:
    """Write every shard that is not finished. All lazy samples are computed in one graph."""
    now = []
    later: list[LazyJob] = []
    times: list[LazyJob] = []
    for variable, output in jobs:
        wanted = [index for index, key in output.shards() if key not in finished]
        data = variable.data
        is_deferred = is_lazy(data) or (isinstance(data, Plan) and data.is_lazy)
        if not wanted or not is_deferred or (variable.role == "times" and len(wanted) == 1):
            now += [(data, output, index) for index in wanted]
        else:
            (times if variable.role == "times" else later).append((data, output, wanted))
    # Among the samples' tasks, those of the times would upset the order that keeps memory flat.
    for graph in filter(None, (later, times)):
        _write_lazily(graph)
    run_all(_write_now, now, sum(math.prod(output.shape) for _, output in jobs))


def _write_now(job: tuple[Plan | np.ndarray, Output, Index]) -> None:
    data, output, index = job
    pairs = zip(output.edges(), index, strict=True)
    region = [slice(*edges[number : number + 2].tolist()) for edges, number in pairs]
    if not isinstance(data, Plan):
        output.put(np.asarray(data[tuple(region)], data.dtype), [part.start for part in region])
        return
    rows = region.pop(output.axis)
    columns = region[0] if region else slice(0, 1)
    strip = data if not region else data.narrowed(range(columns.start, columns.stop))
    output.put_samples(compute(strip, Ranges.of(rows.start, rows.stop)), rows.start, columns)


def _write_lazily(jobs: Sequence[LazyJob]) -> None:
    from seisxr.chunked.arrays import each_block, rechunked
    from seisxr.chunked.graph import objects_of, sharing
    from seisxr.chunked.schedule import run_chunks

    plans = iter(sharing([data for data, _, _ in jobs if isinstance(data, Plan)]))
    chunks = []
    for data, output, wanted in jobs:
        edges = output.edges()
        if not isinstance(data, Plan):
            chunks.append((each_block(output.put, data, edges), wanted))
            continue
        along = edges.pop(output.axis)
        across = edges[0] if edges else np.array([0, 1])
        calls = objects_of(output.put_samples, rechunked(next(plans), along, across))
        order = slice(None, None, -1 if output.axis else 1)
        chunks.append((calls, [(*index[order], 0)[:2] for index in wanted]))
    journal = jobs[0][1].journal
    run_chunks(chunks, journal.recall if journal and journal.keeps_shards else None)
