"""Plans that only arrange samples: end to end, side by side, or some of them. And batches."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges, finer
from seisxr.chunked.plan import (
    Held,
    Plan,
    Positions,
    as_index,
    changes,
    compute,
    concatenated,
    picked,
)

TASK = 10 << 20  # values that one task holds, from one channel or from many
_BATCH = 1 << 22  # values of many channels that are computed together


class _Arranging(Plan):
    """A plan of several `members`."""

    members: Sequence[Plan]

    def _describe(self) -> None:
        self.dtype = np.result_type(*{plan.dtype for plan in self.members})
        self.is_lazy = any(plan.is_lazy for plan in self.members)
        self.depth = 1 + max(plan.depth for plan in self.members)

    @property
    def inputs(self) -> Sequence[Plan]:
        return self.members


@dataclass(eq=False, repr=False)
class Joined(_Arranging):
    """Runs of samples, end to end. Each is the number of a member, a start and a stop in it."""

    members: Sequence[Plan]
    runs: Sequence[tuple[int, int, int]]

    def __post_init__(self) -> None:
        self._describe()
        self.size = sum(stop - start for _, start, stop in self.runs)
        self.width = self.members[0].width

    @cached_property
    def _table(self) -> tuple[Integers, Integers, Integers]:
        """Each run's member and start, and the edges between the runs."""
        owners, starts, stops = np.array(self.runs, np.int64).reshape(-1, 3).T
        return owners, starts, np.append(0, (stops - starts).cumsum())

    def _within_members(self, ranges: Ranges) -> tuple[Integers, Ranges]:
        owners, starts, bounds = self._table
        numbers, parts = ranges.cut(bounds)
        shifts = starts[numbers] - bounds[numbers]
        return owners[numbers], Ranges(parts.starts + shifts, parts.stops + shifts)

    def read(self, ranges: Ranges) -> np.ndarray:
        blocks = compute_parts(self.members, *self._within_members(ranges))
        block = concatenated(blocks or [np.empty((0, self.width), self.dtype)])
        return block.astype(self.dtype, copy=False)

    def requests(self, ranges: Ranges) -> list[tuple[Plan, Ranges]]:
        owners, parts = self._within_members(ranges)
        order = owners.argsort(kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else []
        return [
            (self.members[owners[own[0]]], Ranges(parts.starts[own], parts.stops[own]).united())
            for own in groups
        ]

    def narrowed(self, columns: Positions) -> Plan:
        return Joined([plan.narrowed(columns) for plan in self.members], self.runs)

    def with_inputs(self, inputs: Sequence[Plan]) -> Plan:
        return Joined(inputs, self.runs)

    @property
    def kind(self) -> Hashable | None:
        return Joined, self.dtype, self.width

    @classmethod
    def end_to_end(cls, plans: Sequence[Joined]) -> Joined:
        members: list[Plan] = []
        runs = []
        for plan in plans:
            runs += [(len(members) + owner, start, stop) for owner, start, stop in plan.runs]
            members += plan.members
        return Joined(members, runs)

    @cached_property
    def edges(self) -> Integers:
        """Those of the members. Runs that each lie in one chunk share a task while they fit."""
        edges = [0]
        position = 0
        for owner, start, stop in self.runs:
            member = self.members[owner]
            inner = [] if member.is_whole else member.edges.tolist()
            inner = [position + edge - start for edge in inner if start < edge < stop]
            end = inner[0] if inner else position + stop - start
            if (end - edges[-1]) * self.width > TASK and position > edges[-1]:
                edges.append(position)
            edges += inner
            position += stop - start
        return np.array([*edges, position])

    @property
    def column_edges(self) -> Integers:
        return next((plan for plan in self.members if plan.is_lazy), self.members[0]).column_edges


@dataclass(eq=False, repr=False)
class Stacked(_Arranging):
    """Members of one size, side by side."""

    members: Sequence[Plan]

    def __post_init__(self) -> None:
        self._describe()
        self.size = self.members[0].size
        self.width = sum(plan.width for plan in self.members)

    def _bounds(self) -> Integers:
        return np.cumsum([0, *(plan.width for plan in self.members)])

    def read(self, ranges: Ranges) -> np.ndarray:
        count = len(self.members)
        owners = np.arange(count).repeat(len(ranges.starts))
        repeated = Ranges(np.tile(ranges.starts, count), np.tile(ranges.stops, count))
        blocks = iter(compute_parts(self.members, owners, repeated))
        out = np.empty((ranges.total, self.width), self.dtype, "F")
        rows = Ranges(ranges.offsets, ranges.offsets + ranges.sizes).pairs()
        for left, right in itertools.pairwise(self._bounds().tolist()):
            for first, stop in rows:
                out[first:stop, left:right] = next(blocks)
        return out

    def narrowed(self, columns: Positions) -> Plan:
        wanted, order = np.unique(np.asarray(columns, np.int64), return_inverse=True)
        bounds = self._bounds()
        heads = wanted.searchsorted(bounds)
        members = []
        for number in np.flatnonzero(np.diff(heads)).tolist():
            own = wanted[heads[number] : heads[number + 1]] - bounds[number]
            member = self.members[number]
            members.append(member if len(own) == member.width else member.narrowed(own))
        if not members:
            return Held.of(np.empty((self.size, 0), self.dtype))
        stack = Stacked(members)
        if stack.dtype != self.dtype:  # an empty member keeps the type
            stack = Stacked([*members, Held.of(np.empty((self.size, 0), self.dtype))])
        return stack if np.array_equal(wanted, columns) else Columns(stack, order)

    def with_inputs(self, inputs: Sequence[Plan]) -> Plan:
        return Stacked(inputs)

    @property
    def kind(self) -> Hashable | None:
        """Only the components of a sensor are worth a batch: an array is one already."""
        if len(self.members) > 3:
            return None
        return Stacked, *((plan.dtype, plan.width) for plan in self.members)

    @classmethod
    def end_to_end(cls, plans: Sequence[Stacked]) -> Stacked:
        return Stacked([joined(same) for same in zip(*(p.members for p in plans), strict=True)])

    @cached_property
    def edges(self) -> Integers:
        # The union of all members' edges would make tiny chunks.
        return next((plan for plan in self.members if plan.is_lazy), self.members[0]).edges

    @property
    def column_edges(self) -> Integers:
        longest = max(int(np.diff(self.edges).max()), 1)
        return finer(np.array([0, self.width]), max(TASK // longest, 1))


class _Wrapping(Plan):
    """A plan that passes on the samples of one `source`."""

    source: Plan

    def _describe(self) -> None:
        self.size = self.source.size
        self.dtype = self.source.dtype
        self.is_lazy = self.source.is_lazy
        self.depth = self.source.depth + 1

    @property
    def inputs(self) -> Sequence[Plan]:
        return (self.source,)


@dataclass(eq=False, repr=False)
class Columns(_Wrapping):
    """Some channels of a source that is read whole, or that several such plans share."""

    source: Plan
    columns: Positions

    def __post_init__(self) -> None:
        self._describe()
        self.width = len(self.columns)

    def read(self, ranges: Ranges) -> np.ndarray:
        return compute(self.source, ranges)[:, as_index(self.columns)]

    def narrowed(self, columns: Positions) -> Plan:
        return self.source.narrowed(picked(self.columns, columns))

    def with_inputs(self, inputs: Sequence[Plan]) -> Plan:
        return Columns(inputs[0], self.columns)

    @property
    def edges(self) -> Integers:
        return self.source.edges

    @property
    def column_edges(self) -> Integers:
        if self.width == 1 or isinstance(self.source, Stacked):
            return finer(np.array([0, self.width]), max(int(self.source.column_edges[1]), 1))
        return changes(self.source.column_edges, self.columns)


@dataclass(eq=False, repr=False)
class Marked(_Wrapping):
    """A source with the user's wishes for dask: other chunks, or annotations."""

    source: Plan
    chunks: tuple[Integers, Integers] | None = None  # the edges along time and the channels
    annotations: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        self._describe()
        self.width = self.source.width
        self.is_centred = self.source.is_centred

    def prepared(self, ranges: Ranges) -> Plan:
        return self.source.prepared(ranges)

    def narrowed(self, columns: Positions) -> Plan:
        chunks = self.chunks and (self.chunks[0], changes(self.chunks[1], columns))
        return Marked(self.source.narrowed(columns), chunks, self.annotations)

    def with_inputs(self, inputs: Sequence[Plan]) -> Plan:
        return replace(self, source=inputs[0])

    @property
    def kind(self) -> Hashable | None:
        kind = None if self.chunks else self.source.kind
        return kind and (repr(self.annotations), kind)

    @classmethod
    def end_to_end(cls, plans: Sequence[Marked]) -> Marked:
        return Marked(joined([plan.source for plan in plans]), None, plans[0].annotations)

    @property
    def edges(self) -> Integers:
        return self.source.edges if self.chunks is None else self.chunks[0]

    @property
    def column_edges(self) -> Integers:
        return self.source.column_edges if self.chunks is None else self.chunks[1]


def joined(plans: Sequence[Plan]) -> Plan:
    """Put plans end to end, as a batch if they are of one kind."""
    first = plans[0]
    if len(plans) == 1:
        return first
    kind = first.kind
    if kind is not None and all(plan.kind == kind for plan in plans):
        return type(first).end_to_end(plans)
    return end_to_end(plans)


def end_to_end(plans: Sequence[Plan]) -> Plan:
    """Put plans end to end, each with its own chunks."""
    if len(plans) == 1:
        return plans[0]
    return Joined(plans, [(number, 0, plan.size) for number, plan in enumerate(plans)])


def side_by_side(plans: Sequence[Plan]) -> Plan:
    """Put plans of one size side by side. Lazy channels of one array become that array again."""
    parts = [plan for plan in plans if isinstance(plan, Columns)]
    if len(parts) == len(plans) and all(part.source is parts[0].source for part in parts):
        return Columns(parts[0].source, np.concatenate([part.columns for part in parts]))
    return Stacked(plans)


def batches(plans: Sequence[Plan], most: int) -> Iterator[tuple[list[int], Plan]]:
    """Sort plans into batches of up to `most` values. Give each one's positions, and its plan."""
    groups: dict[Hashable, list[list[int]]] = {}
    filled: dict[Hashable, int] = {}
    for number, plan in enumerate(plans):
        values = plan.size * plan.width
        key = (plan.kind or number) if values else number
        if key not in groups or filled[key] + values > most:
            groups.setdefault(key, []).append([])
            filled[key] = 0
        groups[key][-1].append(number)
        filled[key] += values
    for numbers in itertools.chain.from_iterable(groups.values()):
        same = [plans[number] for number in numbers]
        yield numbers, same[0] if len(same) == 1 else type(same[0]).end_to_end(same)


def compute_all(plans: Sequence[Plan]) -> list[np.ndarray]:
    """Make the samples of many plans now, in batches."""
    blocks: list[np.ndarray] = [np.empty(0)] * len(plans)
    for numbers, batch in batches(plans, _BATCH):
        block = compute(batch)
        first = 0
        for number in numbers:
            stop = first + plans[number].size
            blocks[number] = block[first:stop]
            first = stop
    return blocks


def compute_parts(plans: Sequence[Plan], owners: Integers, ranges: Ranges) -> list[np.ndarray]:
    """Make ranges of many plans now, in batches. `owners` says which plan each range is of."""
    used, owners = np.unique(owners, return_inverse=True)
    plans = [plans[number] for number in used.tolist()]
    blocks: list[np.ndarray] = [np.empty(0)] * len(owners)
    order = owners.argsort(kind="stable")
    heads = owners[order].searchsorted(np.arange(len(plans) + 1))
    for numbers, batch in batches(plans, _BATCH):
        rows = np.concatenate([order[heads[number] : heads[number + 1]] for number in numbers])
        origins = np.cumsum([0, *(plans[number].size for number in numbers)])
        shifts = origins[np.searchsorted(numbers, owners[rows])]
        wanted = Ranges(ranges.starts[rows] + shifts, ranges.stops[rows] + shifts)
        needed = wanted.united()
        ready = batch.prepared(needed)
        if not isinstance(ready, Held):
            ready = Held.of_ranges(ready.read(needed), needed, batch.size)
        for row, (first, stop) in zip(rows.tolist(), wanted.pairs(), strict=True):
            blocks[row] = ready.run(first, stop)
    return blocks
