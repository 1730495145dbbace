"""`Plan`: samples that can be made on request, and `compute`, which makes them."""

from __future__ import annotations

import bisect
import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges

if TYPE_CHECKING:
    from dask.array import Array

Positions: TypeAlias = range | Integers  # of channels

LARGE = 1 << 20  # values beyond which doing a thing twice costs more than a dask task


class Plan:
    """An immutable recipe for a (time, channel) array, any ranges of which can be read.

    A plan reads what it needs from its `inputs`, so a chain of them runs in one task. Subclasses
    are dataclasses: their fields are all that the samples depend on, and so name the dask tasks.
    """

    __match_args__: ClassVar[tuple[str, ...]]

    size: int  # samples along time
    width: int  # channels
    dtype: np.dtype
    is_lazy = False  # it waits to be computed, and is not only deferred to the end of a call
    is_costly = False  # reading a few samples costs as much as reading their whole chunk
    is_centred = False  # each channel's mean is known to be 0
    depth = 0  # of the longest chain of inputs

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), tuple(getattr(self, name) for name in self.__match_args__)

    def read(self, ranges: Ranges) -> np.ndarray:
        """Give united ranges end to end, in an array that may be a view. Others call `compute`."""
        raise NotImplementedError

    def narrowed(self, columns: Positions) -> Plan:
        """Keep some channels."""
        raise NotImplementedError

    @property
    def inputs(self) -> Sequence[Plan]:
        return ()

    def with_inputs(self, inputs: Sequence[Plan]) -> Plan:
        """Give the same plan on other inputs of the same shapes."""
        return self

    def requests(self, ranges: Ranges) -> list[tuple[Plan, Ranges]]:
        """Say which samples of which inputs it takes to read `ranges`."""
        return [(plan, ranges) for plan in self.inputs]

    def prepared(self, ranges: Ranges) -> Plan:
        """Do all that cannot go block by block, and give a plan for the rest of `ranges`."""
        return Held.of_ranges(self.read(ranges), ranges, self.size)

    @property
    def kind(self) -> Hashable | None:
        """What plans have in common if `end_to_end` can make them one batch."""
        return None

    @classmethod
    def end_to_end(cls, plans: Sequence[Self]) -> Plan:
        """Make one plan of several of one `kind`."""
        raise NotImplementedError

    @property
    def edges(self) -> Integers:
        """The edges between chunks along time."""
        return np.array([0, self.size])

    @property
    def column_edges(self) -> Integers:
        """The edges between chunks along the channels."""
        return np.array([0, self.width])

    @property
    def is_whole(self) -> bool:
        """Whether it is one chunk, and so fits one task."""
        return len(self.edges) == 2 and len(self.column_edges) == 2

    @property
    def is_local(self) -> bool:
        """Whether a small part of it costs little."""
        return not self.is_costly and all(plan.is_local for plan in self.inputs)

    def walk(self) -> Iterator[Plan]:
        """Go through this plan and all below it."""
        yield self
        for plan in self.inputs:
            yield from plan.walk()

    def everything(self) -> Ranges:
        """Give the range of all samples."""
        return Ranges.of(0, self.size).united()


@dataclass(eq=False, repr=False)
class Held(Plan):
    """Samples in memory: all of them in one block, or the blocks that a task needs."""

    blocks: Sequence[np.ndarray]
    starts: Sequence[int]
    size: int

    def __post_init__(self) -> None:
        self.width = self.blocks[0].shape[1]
        self.dtype = self.blocks[0].dtype

    @classmethod
    def of(cls, block: np.ndarray) -> Held:
        """Hold a whole (time, channel) array."""
        return cls((block,), (0,), len(block))

    @classmethod
    def of_ranges(cls, block: np.ndarray, ranges: Ranges, size: int) -> Held:
        """Hold united ranges, which lie end to end in `block`."""
        blocks = np.split(block, ranges.offsets[1:]) if len(ranges.starts) > 1 else [block]
        return cls(blocks, ranges.starts.tolist() or [0], size)

    def read(self, ranges: Ranges) -> np.ndarray:
        parts = [part for first, stop in ranges.pairs() for part in self._parts(first, stop)]
        return concatenated(parts or [self.blocks[0][:0]])

    def run(self, first: int, stop: int) -> np.ndarray:
        """Give the samples from `first` up to `stop`."""
        return concatenated(list(self._parts(first, stop)) or [self.blocks[0][:0]])

    def _parts(self, position: int, stop: int) -> Iterator[np.ndarray]:
        number = bisect.bisect_right(self.starts, position) - 1
        while position < stop:
            start = self.starts[number]
            part = self.blocks[number][position - start : stop - start]
            yield part
            position += len(part)
            number += 1

    def narrowed(self, columns: Positions) -> Held:
        key = as_index(columns)
        return Held([block[:, key] for block in self.blocks], self.starts, self.size)

    def prepared(self, ranges: Ranges) -> Plan:
        return self

    @property
    def kind(self) -> Hashable | None:
        return (Held, self.dtype, self.width) if len(self.blocks[0]) == self.size else None

    @classmethod
    def end_to_end(cls, plans: Sequence[Held]) -> Held:
        *starts, size = np.cumsum([0, *(plan.size for plan in plans)]).tolist()
        return Held([plan.blocks[0] for plan in plans], starts, size)

    @property
    def is_whole(self) -> bool:
        return True


@dataclass(eq=False, repr=False)
class Chunks(Plan):
    """Some channels of a dask array. The graph builder replaces it by what each task needs."""

    array: Array
    axis: int  # of time
    columns: Positions
    is_statistic: bool = False

    is_lazy = True

    def __post_init__(self) -> None:
        self.size = self.array.shape[self.axis]
        self.width = len(self.columns)
        self.dtype = self.array.dtype

    @classmethod
    def of(cls, array: Array, axis: int = 0, *, is_statistic: bool = False) -> Chunks:
        """Take all of an array of one or two dimensions."""
        width = 1 if array.ndim == 1 else array.shape[1 - axis]
        return cls(array, axis, range(width), is_statistic)

    def narrowed(self, columns: Positions) -> Chunks:
        return dataclasses.replace(self, columns=picked(self.columns, columns))

    @cached_property
    def edges(self) -> Integers:
        inner = np.cumsum(self.array.chunks[self.axis])
        return np.array([0, *np.unique(inner[(inner > 0) & (inner < self.size)]), self.size])

    @property
    def column_edges(self) -> Integers:
        return changes(self.source_column_edges(), self.columns)

    def source_column_edges(self) -> Integers:
        """Give the edges between the array's own chunks along the channels."""
        widths = self.array.chunks[1 - self.axis] if self.array.ndim == 2 else (1,)
        return np.cumsum([0, *widths])


def compute(plan: Plan, ranges: Ranges | None = None) -> np.ndarray:
    """Make all samples of a plan now, or any ranges of them end to end."""
    needed = plan.everything() if ranges is None else ranges.united()
    if not (len(needed.starts) and plan.width):
        return np.empty((0 if ranges is None else ranges.total, plan.width), plan.dtype)
    block = plan.prepared(needed).read(needed)
    if ranges is None or np.array_equal(ranges.offsets, needed.locate(ranges.starts)):
        return block
    return Held.of_ranges(block, needed, plan.size).read(ranges)


def concatenated(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Put blocks end to end. One alone is not copied."""
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def as_block(samples: np.ndarray, axis: int) -> np.ndarray:
    """View samples with any dimensions as (time, channel)."""
    if samples.ndim == 1:
        return samples[:, None]
    moved = np.moveaxis(samples, axis, 0)
    return moved.reshape(len(moved), math.prod(moved.shape[1:]))


def for_kernels(block: np.ndarray) -> np.ndarray:
    """Give a block that is contiguous, and of a type that numba reads."""
    if block.dtype in (np.float16, bool) or not block.dtype.isnative:
        return block.astype(np.float64)
    return block if block.flags.forc else block.copy(order="K")


def as_index(columns: Positions) -> slice | Integers:
    """Give an index for channels that copies nothing if it can."""
    if isinstance(columns, range) and columns.step == 1:
        return slice(columns.start, columns.stop)
    return np.asarray(columns, np.int64)


def picked(columns: Positions, some: Positions) -> Positions:
    """Give ``columns[some]``, as a range if both are."""
    key = as_index(some)
    return columns[key] if isinstance(key, slice) else np.asarray(columns, np.int64)[key]


def changes(edges: Integers, columns: Positions) -> Integers:
    """Give the edges among chosen channels at which they pass into another chunk."""
    if len(edges) == 2:
        return np.array([0, len(columns)])
    chunks = edges.searchsorted(np.asarray(columns), side="right")
    return np.array([0, *np.flatnonzero(np.diff(chunks)) + 1, len(columns)])


def covering(key: slice | int | np.ndarray, size: int) -> tuple[range, slice | int | np.ndarray]:
    """Split an index into the span that it needs, and the index within that span."""
    if isinstance(key, np.ndarray):
        return range(int(key.min()), int(key.max()) + 1), key - key.min()
    if not isinstance(key, slice):
        position = int(key) % size
        return range(position, position + 1), 0
    chosen = range(size)[key]
    if not chosen:
        return range(0), slice(None)
    low, high = sorted((chosen[0], chosen[-1]))
    return range(low, high + 1), slice(None) if chosen.step == 1 else slice(None, None, chosen.step)
