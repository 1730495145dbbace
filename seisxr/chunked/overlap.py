"""Steps: operations whose output at one place needs only the input around it.

A step describes any range of its output as a table of pieces, and runs a kernel on them. Chunks
and batches only change which rows that table has, and so never change the answer.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from seisxr.chunked.joining import Columns, joined
from seisxr.chunked.pieces import Integers, Ranges, Segments, coarser, finer, segment_pieces
from seisxr.chunked.plan import LARGE, Held, Plan, Positions, compute, for_kernels
from seisxr.chunked.reduce import Summary
from seisxr.kernels.threads import core_count, run_all

Order = Literal["C", "F"]

_BLOCK = 1 << 20  # values that go through a chain of steps together, and stay in the cache
_LANES = 16  # channels that fill a vector


@dataclass(frozen=True)
class Step:
    """The settings and the kernel of an operation. Channels with equal steps form a batch."""

    dtype: np.dtype  # of the result

    is_costly: ClassVar[bool] = False  # see `Plan`
    centres: ClassVar[bool] = False  # it leaves each channel with a mean of 0
    mixes_channels: ClassVar[bool] = False
    most_values: ClassVar[int] = 1 << 26  # in a chunk, before it is split across the channels

    @property
    def reach(self) -> int:
        """How many input samples on each side an output depends on."""
        return 0

    @property
    def summary(self) -> Summary | None:
        """The statistic that `run` needs."""
        return None

    @property
    def kind(self) -> Hashable:
        """What steps have in common if `joined` can make them the step of one batch."""
        return self

    @classmethod
    def joined(cls, steps: Sequence[Self]) -> Self:
        """Give the step for recordings that lie end to end, from the step of each."""
        return steps[0]

    def covering(self, segments: Segments, ranges: Ranges) -> Ranges:
        """Widen ranges to those that a costly step can make."""
        return ranges

    def width(self, given: int) -> int:
        """Count the channels that it makes of so many."""
        return given

    def pieces(self, segments: Segments, ranges: Ranges) -> np.ndarray:
        """Describe how to make `ranges` of the output. ``dst`` counts with them end to end."""
        return segment_pieces(segments, ranges, self.reach, self.reach)

    def edges(self, segments: Segments, source: Plan) -> Integers:
        """Choose the chunks of the output. Short ones would mostly be overlap."""
        return coarser(source.edges, 4 * self.reach)

    def run(
        self, block: np.ndarray, pieces: np.ndarray, out: np.ndarray, values: np.ndarray
    ) -> None:
        """Fill `out`. `values` holds the statistic, or else the operand, as (rows, channel)."""
        raise NotImplementedError


@dataclass(eq=False, repr=False)
class Stepped(Plan):
    """The result of a step on a source.

    `values` is an operand with a row for each recording of a batch, or the step's statistic once
    that is known. Its one column may stand for all channels.
    """

    step: Step
    source: Plan
    segments: Segments  # of the source
    size: int
    values: Plan | None = None

    def __post_init__(self) -> None:
        step = self.step
        self.width = step.width(self.source.width)
        self.dtype = step.dtype
        self.is_lazy = self.source.is_lazy
        self.is_costly = step.is_costly
        self.is_centred = step.centres
        self.depth = self.source.depth + 1

    @property
    def awaited_summary(self) -> Summary | None:
        """The statistic that has yet to be found."""
        return self.step.summary if self.values is None else None

    def prepared(self, ranges: Ranges) -> Plan:
        ranges = self.step.covering(self.segments, ranges)
        summary = self.awaited_summary
        if summary is None:
            needed = Ranges.needed_by(self.step.pieces(self.segments, ranges))
            source = self.source.prepared(needed)
            if self.is_costly and isinstance(source, Stepped):
                # The chain ends here, as `read` would cut this step's pieces into blocks too.
                source = Held.of_ranges(source.read(needed), needed, source.size)
            values = None if self.values is None else Held.of(compute(self.values))
        else:
            block = for_kernels(compute(self.source))  # it fits the task, so one pass makes it
            source = Held.of(block)
            values = Held.of(summary.of_all(source, self.segments))
        ready = Stepped(self.step, source, self.segments, self.size, values)
        if self.is_costly:
            return Held.of_ranges(ready.read(ranges), ranges, self.size)
        return ready

    def read(self, ranges: Ranges) -> np.ndarray:
        blocks = _blocks(self, ranges) if self.depth > 1 else []
        if len(blocks) < 2:
            return self._run(ranges)
        out = np.empty((ranges.total, self.width), self.dtype, _order_of(self))

        def fill(block: tuple[slice, slice]) -> None:
            rows, columns = block
            plan = self
            if columns.stop - columns.start < self.width:
                plan = self._narrowed_alike(range(columns.start, columns.stop))
            out[rows, columns] = plan._run(ranges.part(rows.start, rows.stop))

        run_all(fill, blocks, LARGE)
        return out

    def _run(self, ranges: Ranges) -> np.ndarray:
        """Run the chain of steps on prepared plans, in one block."""
        pieces = self.step.pieces(self.segments, ranges)
        needed = Ranges.needed_by(pieces)
        pieces["src"] = needed.locate(pieces["src"])
        source = self.source
        block = source._run(needed) if isinstance(source, Stepped) else source.read(needed)
        block = for_kernels(block)
        order: Order = "F" if block.flags.f_contiguous else "C"
        out = np.empty((ranges.total, self.width), self.dtype, order)
        if out.size:
            values = self.values.blocks[0] if isinstance(self.values, Held) else np.empty((0, 1))
            self.step.run(block, pieces, out, values)
        return out

    def narrowed(self, columns: Positions) -> Plan:
        if self.step.mixes_channels:
            return Columns(self, columns)
        return self._narrowed_alike(columns)

    def _narrowed_alike(self, columns: Positions) -> Stepped:
        values = self.values
        if values is not None and values.width > 1:
            values = values.narrowed(columns)
        return Stepped(self.step, self.source.narrowed(columns), self.segments, self.size, values)

    @property
    def inputs(self) -> Sequence[Plan]:
        return (self.source,) if self.values is None else (self.source, self.values)

    def with_inputs(self, inputs: Sequence[Plan]) -> Stepped:
        return Stepped(self.step, inputs[0], self.segments, self.size, *inputs[1:])

    def requests(self, ranges: Ranges) -> list[tuple[Plan, Ranges]]:
        if self.awaited_summary is not None:
            return [(self.source, self.source.everything())]
        ranges = self.step.covering(self.segments, ranges)
        needed = Ranges.needed_by(self.step.pieces(self.segments, ranges))
        return [(self.source, needed), *((plan, plan.everything()) for plan in self.inputs[1:])]

    @property
    def kind(self) -> Hashable | None:
        has_statistic = self.values is not None and self.step.summary is not None
        if has_statistic or len(self.segments.counts) > 1:
            return None
        source = self.source
        operand = self.values and self.values.width
        return self.step.kind, operand, source.kind or (source.dtype, source.width)

    @classmethod
    def end_to_end(cls, plans: Sequence[Stepped]) -> Stepped:
        source = joined([plan.source for plan in plans])
        segments = Segments.joined([plan.segments for plan in plans])
        operands = [plan.values for plan in plans if plan.values is not None]
        values = Held.of(compute(joined(operands))) if operands else None
        step = plans[0].step.joined([plan.step for plan in plans])
        return cls(step, source, segments, sum(plan.size for plan in plans), values)

    @cached_property
    def edges(self) -> Integers:
        if self._stays_whole():
            return np.array([0, self.size])
        edges = self.step.edges(self.segments, self.source)
        if self.size < 2 * self.source.size:
            return edges
        longest = int(np.diff(self.source.edges).max())
        return finer(edges, max(longest, LARGE // max(self.width, 1), 1))

    @cached_property
    def column_edges(self) -> Integers:
        if self.step.mixes_channels or self.width == 1:
            return np.array([0, self.width])
        longest = int(np.diff(self.edges).max())
        if longest < 2 * np.diff(self.source.edges).max() and not self.is_costly:
            return self.source.column_edges
        most = max(self.step.most_values // max(longest, 1), 1)
        return finer(self.source.column_edges, most - most % _LANES or most)

    @property
    def is_whole(self) -> bool:
        return self._stays_whole() if self.width == 1 else super().is_whole

    def _stays_whole(self) -> bool:
        swells = self.size >= 2 * self.source.size and self.size * self.width > LARGE
        return not swells and self.source.is_whole

    @property
    def is_local(self) -> bool:
        return self.step.summary is None and super().is_local


def stepped(step: Step, source: Plan, operand: np.ndarray | None = None) -> Stepped:
    """Apply a step that takes no notice of gaps. An operand is one value, or one a channel."""
    segments = Segments(np.array([0, source.size]), np.zeros(1, np.int64), ("",), (1,))
    values = None if operand is None else Held.of(np.array(operand, float, ndmin=2))
    return Stepped(step, source, segments, source.size, values)


def _chain(plan: Plan) -> list[Stepped]:
    chain = []
    while isinstance(plan, Stepped):
        chain.append(plan)
        plan = plan.source
    return chain


def _order_of(plan: Stepped) -> Order:
    """Give the memory order of the samples that a prepared chain starts from."""
    held = _chain(plan)[-1].source
    assert isinstance(held, Held)
    steps = held.blocks[0].strides
    return "F" if abs(steps[0]) < abs(steps[1]) else "C"


def _blocks(plan: Stepped, ranges: Ranges) -> list[tuple[slice, slice]]:
    """Cut the rows and the columns of a result into blocks that fit the cache."""
    chain = _chain(plan)
    length = ranges.total
    share = length / plan.size
    values = share * max(max(one.source.size, one.size) * one.source.width for one in chain)
    count = int(values // _BLOCK)
    count += -count % core_count()
    if count < 2:
        return []
    if plan.width >= 4 * _LANES and not any(one.step.mixes_channels for one in chain):
        step = max(plan.width // count // _LANES, 2) * _LANES
        edges = [*range(0, plan.width, step), plan.width]
        return [(slice(0, length), slice(*pair)) for pair in itertools.pairwise(edges)]
    # A kernel cuts a block into a window for each lane, and those overlap too.
    overlap = sum(one.step.reach / max(one.source.size, 1) for one in chain)
    least = overlap * 16 * max(_LANES // plan.width, 1)
    count = max(min(count, int(share / least) if least else count), 1)
    edges = [length * number // count for number in range(count + 1)]
    return [(slice(*pair), slice(0, plan.width)) for pair in itertools.pairwise(edges)]
