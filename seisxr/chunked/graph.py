"""The graph builder: from plans to dask tasks. Importing this imports dask.

A task reads its ranges through the whole chain of plans, so tasks on files depend on nothing but
statistics. A layer's name is a hash of all that its tasks are given.
"""

from __future__ import annotations

import bisect
import collections
import hashlib
import itertools
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import cloudpickle
import dask
import numpy as np
from dask.array import Array
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Alias, DataNode, Task, TaskRef
from dask.typing import DaskCollection, Key

from seisxr.chunked.internals import Tasks, tasks_of
from seisxr.chunked.joining import Columns, Marked
from seisxr.chunked.overlap import Stepped
from seisxr.chunked.pieces import Integers, Ranges, Segments
from seisxr.chunked.plan import (
    LARGE,
    Chunks,
    Held,
    Plan,
    Positions,
    as_block,
    as_index,
    compute,
)
from seisxr.chunked.reduce import Summary
from seisxr.kernels.threads import as_task

_FAN_IN = 32  # parts of a statistic that one task combines

# What each dimension of a result counts: the jobs, the chunks of channels, or nothing.
Axes = tuple[Literal["job", "column"] | None, ...]
LayerType = type[MaterializedLayer]
Sizes = tuple[tuple[int, ...], ...]


class Job(NamedTuple):
    """The samples that a task reads, and what else its function is given."""

    ranges: Ranges
    argument: object = None


class StatisticLayer(MaterializedLayer):
    """Holds small results of a whole pass over the data, which are never computed twice."""


class _Deferred(Mapping[Key, object]):
    """Tasks that are made when dask first looks. The next step of a chain replaces them unseen."""

    def __init__(self, fill: Callable[[], None], tasks: Tasks) -> None:
        self._fill: Callable[[], None] | None = fill
        self._tasks = tasks
        self._lock = threading.Lock()

    def _filled(self) -> Tasks:
        with self._lock:
            if self._fill is not None:
                self._tasks.clear()  # of what an interrupted attempt left
                self._fill()
                self._fill = None
        return self._tasks

    def __getitem__(self, key: Key) -> object:
        return self._filled()[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._filled())

    def __len__(self) -> int:
        return len(self._filled())

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (self._filled(),)


class Builder:
    """One layer of tasks in the making, and the arrays that they refer to."""

    def __init__(self, label: str, inputs: Iterable[Array], *identity: object) -> None:
        self.inputs = list({array.name: array for array in inputs}.values())
        self.name = f"{label}-{token_of([array.name for array in self.inputs], *identity)}"
        self.tasks: Tasks = {}
        self.later: Callable[[], None] | None = None  # adds the tasks, once they are needed

    def add(self, index: tuple[int, ...], function: Callable, *arguments: object) -> None:
        """Add the task of one chunk of the result."""
        key: Key = (self.name, *index)
        self.tasks[key] = Task(key, in_task, function, *arguments)

    def add_inner(self, label: str, function: Callable, *arguments: object) -> TaskRef:
        """Add a task that others refer to."""
        key = (f"{label}-{self.name}", len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def add_data(self, value: object) -> TaskRef:
        """Add a value that many tasks need, so that a worker gets it once."""
        key = (f"plan-{self.name}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def combined(self, function: Callable, parts: list[TaskRef], fan_in: int = _FAN_IN) -> TaskRef:
        """Add a tree of tasks that make one of consecutive parts."""
        while len(parts) > 1:
            groups = [parts[first : first + fan_in] for first in range(0, len(parts), fan_in)]
            parts = [self.add_inner("total", function, *group) for group in groups]
        return parts[0]

    def array(self, chunks: Sizes, dtype: object, layer: LayerType = MaterializedLayer) -> Array:
        """Give the result."""
        inputs = cast("list[DaskCollection]", self.inputs)
        tasks = self.tasks if self.later is None else _Deferred(self.later, self.tasks)
        self.later = None  # it refers to this builder
        graph = HighLevelGraph.from_collections(self.name, layer(tasks), inputs)
        return Array(graph, self.name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def array_of(
    plan: Plan, ndim: int = 2, axis: int = 0, layer: LayerType = MaterializedLayer
) -> Array:
    """Give a plan as a dask array of one or two dimensions, with time along `axis`."""
    jobs = jobs_between(plan.edges)
    chunks: Sizes = (sizes_of(plan.edges), sizes_of(plan.column_edges))
    axes: Axes = ("job", "column")
    order: slice = slice(None, None, -1) if axis else slice(ndim)
    function = partial(_shaped, ndim=ndim, axis=axis)
    return map_jobs(
        function, plan, jobs, axes[order], chunks[order], plan.dtype, is_own=True, layer=layer
    )


def array_of_calls(
    label: str, calls: Sequence[Callable[[], np.ndarray]], edges: Integers, dtype: np.dtype
) -> Array:
    """Give a channel whose chunks come from outside, as downloads do. Each such array is new."""
    builder = Builder(label, [], uuid.uuid4())  # no hash of the calls: they may hold a login
    for number, call in enumerate(calls):
        builder.add((number,), call)
    return builder.array((sizes_of(edges),), dtype)


def objects_of(
    function: Callable[[np.ndarray, int, slice], object], plan: Plan, edges: Integers | None = None
) -> Array:
    """Give ``function(block, first, columns)`` of each chunk, as the chunks of a 2-D array."""
    jobs = jobs_between(plan.edges if edges is None else edges)
    chunks = ((1,) * len(jobs), sizes_of(plan.column_edges))
    return map_jobs(function, plan, jobs, ("job", "column"), chunks, object, is_own=edges is None)


def map_jobs(
    function: Callable[[np.ndarray, Any, slice], object],
    plan: Plan,
    jobs: Sequence[Job],
    axes: Axes,
    chunks: Sizes,
    dtype: object,
    *,
    is_own: bool = False,
    layer: LayerType = MaterializedLayer,
) -> Array:
    """Call ``function(block, argument, columns)`` for each job and each chunk of channels.

    The results are the chunks of a dask array. `is_own` says that the jobs are the plan's chunks.
    """
    columns = list(itertools.pairwise(plan.column_edges.tolist()))
    is_split = len(jobs) * len(columns) > 1
    with dask.annotate(**_annotations(plan)):
        is_direct = is_own or not is_split
        bound = _with_bound_inputs(plan, is_split) if is_direct else _bound(plan, is_split)
        leaves: list[Chunks] = []
        strips = [_awaiting(_strip(bound, *pair), leaves) for pair in columns]
        label = _label(function, bound)
        inputs = (leaf.array for leaf in leaves)
        builder = Builder(label, inputs, function, strips, jobs, axes, chunks, dtype)

        def add_tasks() -> None:
            for column, (strip, pair) in enumerate(zip(strips, columns, strict=True)):
                feeder = _Feeder(builder, leaves, strip) if leaves else None
                shared = builder.add_data(strip) if len(jobs) > 1 else strip
                for number, job in enumerate(jobs):
                    index = tuple({"job": number, "column": column, None: 0}[axis] for axis in axes)
                    given = feeder.inputs_of(job.ranges) if feeder else [()]
                    builder.add(index, _run, function, shared, _Boxed(job), slice(*pair), *given)

        builder.later = add_tasks
        return builder.array(chunks, dtype, layer)


def sharing(plans: Sequence[Plan]) -> list[Plan]:
    """Let plans that are channels of one array take them from the same tasks."""
    wanted = collections.Counter(
        id(one.source) for plan in plans for one in plan.walk() if isinstance(one, Columns)
    )
    if max(wanted.values(), default=0) < 2:
        return list(plans)
    shared: dict[int, Chunks] = {}

    def share(plan: Plan) -> Plan | None:
        if not isinstance(plan, Columns) or wanted[id(plan.source)] < 2:
            return None
        if id(plan.source) not in shared:
            shared[id(plan.source)] = Chunks.of(array_of(plan.source))
        return shared[id(plan.source)].narrowed(plan.columns)

    return [_rewritten(plan, share) for plan in plans]


def token_of(*identity: object) -> str:
    """Hash anything that a task can carry. dask's `tokenize` takes too long for many channels."""
    buffers: list[pickle.PickleBuffer] = []
    try:
        content = pickle.dumps(identity, 5, buffer_callback=buffers.append)
    except (pickle.PicklingError, AttributeError):  # a lambda, or a local function
        content = b"__main__"
    except TypeError:  # a user's function may hold a lock or an open file, and still run on threads
        return uuid.uuid4().hex
    if b"__main__" in content:  # a name there may come to mean other code
        buffers.clear()
        try:
            content = cloudpickle.dumps(identity, 5, buffer_callback=buffers.append)
        except (pickle.PicklingError, TypeError):
            return uuid.uuid4().hex
    digest = hashlib.sha256(content)
    for buffer in buffers:
        digest.update(buffer.raw())
    return digest.hexdigest()[:32]


def jobs_between(edges: Integers) -> list[Job]:
    """Give a job for each chunk. Its argument is the position of its first sample."""
    pairs = itertools.pairwise(edges.tolist())
    return [Job(Ranges.of(first, stop), first) for first, stop in pairs]


def sizes_of(edges: Integers) -> tuple[int, ...]:
    """Give the sizes of the chunks between edges."""
    return tuple(np.diff(edges).tolist())


def _bound(plan: Plan, is_split: bool) -> Plan:
    """Give what must not be done in each task, or twice, tasks of its own."""
    if plan.is_costly and (is_split or plan.size * plan.width > LARGE):
        return Chunks.of(array_of(plan))
    return _with_bound_inputs(plan, is_split)


def _with_bound_inputs(plan: Plan, is_split: bool) -> Plan:
    if isinstance(plan, Columns):
        narrowed = plan.source.narrowed(plan.columns)
        if not isinstance(narrowed, Columns):
            return _bound(narrowed, is_split)
        plan = narrowed
    if not plan.inputs:
        return plan
    if not isinstance(plan, Stepped):
        return plan.with_inputs([_bound(one, is_split) for one in plan.inputs])
    if len(plan.column_edges) > len(plan.source.column_edges):
        source: Plan = Chunks.of(array_of(plan.source))  # read its rows once, not for each strip
    else:
        source = _bound(plan.source, is_split)
    summary = plan.awaited_summary
    if summary is None or (plan.source.is_whole and not is_split):
        return plan.with_inputs([source, *plan.inputs[1:]])
    statistic = _statistic(summary, source, plan.segments)
    source = _rewritten(source, partial(_after, statistic))
    return plan.with_inputs([source, Chunks.of(statistic, is_statistic=True)])


def _statistic(summary: Summary, source: Plan, segments: Segments) -> Array:
    """Find a statistic in a pass of its own, as (rows, channel)."""
    parts = objects_of(partial(_summarise, summary, segments), source, summary.edges(source))
    count, columns = parts.numblocks
    builder = Builder("statistic", [parts])
    for column in range(columns):
        own = [TaskRef((parts.name, number, column)) for number in range(count)]
        total = builder.combined(summary.combine, own)
        builder.add((0, column), partial(summary.conclude, segments=segments), total)
    widths = parts.chunks[1]
    return builder.array(((summary.rows(segments),), widths), np.float64, StatisticLayer)


def _after(statistic: Array, plan: Plan) -> Plan | None:
    """Give a dask array its own tasks, which start only once a statistic is known.

    dask would hold every chunk from the pass that finds the statistic until the pass that uses
    it. Computing them twice keeps memory flat. Earlier statistics and persisted chunks are shared.
    """
    if not isinstance(plan, Chunks) or plan.is_statistic or plan.array.npartitions == 1:
        return None
    tasks: Tasks = {}
    for layer in plan.array.dask.layers.values():
        if not isinstance(layer, StatisticLayer):
            tasks |= tasks_of(layer)
    outputs = sorted(_keys(plan.array), key=lambda key: key[1 + plan.axis])
    repeatable = _repeatable(tasks, outputs)
    if not set(repeatable).issuperset(outputs):
        return None
    with dask.annotate(**annotations_of(plan.array.dask)):
        builder = Builder("again", [plan.array, statistic])
        known = builder.add_inner("known", _nothing, *map(TaskRef, _keys(statistic)))
        renamed = {key: _suffixed(key, builder.name[-12:]) for key in repeatable}
        renamed |= {key: (builder.name, *key[1:]) for key in outputs}
        for key, new in renamed.items():
            inputs = tasks[key].dependencies & renamed.keys()
            if inputs:
                task = tasks[key].substitute({old: renamed[old] for old in inputs}, key=new)
                builder.tasks[new] = task
            else:
                # A chain of gates makes dask go through the chunks in order. Behind a single one
                # it would start in many places, and hold the neighbours of each.
                known = builder.add_inner("known", _nothing, known)
                builder.tasks[new] = Task(new, _second, known, tasks[key])
        return replace(plan, array=builder.array(plan.array.chunks, plan.dtype))


def _repeatable(tasks: Tasks, outputs: Sequence[Key]) -> list[Key]:
    """List the keys behind each of `outputs` that are work, and not data or a future."""
    found: dict[Key, None] = {}
    stack = list(reversed(outputs))
    while stack:
        key = stack.pop()
        task = tasks.get(key)
        is_work = isinstance(task, Task) or (isinstance(task, Alias) and task.target != key)
        if is_work and key not in found:
            found[key] = None
            stack.extend(tasks[key].dependencies)
    return list(found)


@dataclass(eq=False, repr=False)
class _Awaited(Plan):
    """Stands for a `Chunks` in a task, which gets its samples from other tasks."""

    number: int
    source: str
    axis: int
    columns: Positions
    size: int
    dtype: np.dtype

    def __post_init__(self) -> None:
        self.width = len(self.columns)


def _awaiting(plan: Plan, leaves: list[Chunks]) -> Plan:
    """Take the dask arrays out of a plan, and add them to `leaves`."""

    def stand_in(leaf: Plan) -> Plan | None:
        if not isinstance(leaf, Chunks):
            return None
        leaves.append(leaf)
        name = leaf.array.name
        return _Awaited(len(leaves) - 1, name, leaf.axis, leaf.columns, leaf.size, leaf.dtype)

    return _rewritten(plan, stand_in)


class _Feeder:
    """Finds the chunks of other arrays that the tasks of one strip need."""

    def __init__(self, builder: Builder, leaves: list[Chunks], strip: Plan) -> None:
        self._builder = builder
        self._leaves = leaves
        self._strip = strip
        self._edges: dict[int, Integers] = {}
        # Steps on files wait only for statistics, which every task needs whole.
        is_chain = all(isinstance(one, Stepped | Marked) or not one.inputs for one in strip.walk())
        self._for_all = None
        if is_chain and strip.size and all(leaf.is_statistic for leaf in leaves):
            self._for_all = self._find(strip.everything())

    def inputs_of(self, ranges: Ranges) -> list[object]:
        """Give a tuple that says which leaf each part is of and where it starts, then the parts."""
        return self._for_all or self._find(ranges)

    def _find(self, ranges: Ranges) -> list[object]:
        places = []
        parts: list[object] = []
        for number, needed in _awaited_by(self._strip, ranges.united()):
            leaf = self._leaves[number]
            if number not in self._edges:
                self._edges[number] = np.cumsum([0, *leaf.array.chunks[leaf.axis]])
            edges = self._edges[number]
            chunks, spans = needed.cut(edges)
            for chunk in np.unique(chunks).tolist():
                own = slice(*chunks.searchsorted([chunk, chunk + 1]))
                first = int(spans.starts[own][0])
                rows = slice(first - int(edges[chunk]), int(spans.stops[own][-1] - edges[chunk]))
                places.append((number, first))
                parts.append(self._part(leaf, chunk, rows))
        return [_Boxed(tuple(places)), *parts]

    def _part(self, leaf: Chunks, chunk: int, rows: slice) -> Task | TaskRef:
        column_edges = leaf.source_column_edges().tolist()
        is_run = isinstance(leaf.columns, range) and leaf.columns.step == 1
        ends = (leaf.columns[0], leaf.columns[-1]) if is_run else leaf.columns
        low = bisect.bisect_right(column_edges, min(ends)) - 1
        high = bisect.bisect_right(column_edges, max(ends))
        blocks = []
        for column in range(low, high):
            index = (column, chunk) if leaf.axis else (chunk, column)[: leaf.array.ndim]
            blocks.append(TaskRef((leaf.array.name, *index)))
        shifted = np.asarray(ends) - column_edges[low]
        columns = range(shifted[0], shifted[-1] + 1) if is_run else shifted
        cut = partial(_cut, leaf.axis, rows, columns)
        held = leaf.array.chunks[leaf.axis][chunk] * (column_edges[high] - column_edges[low])
        if leaf.is_statistic or 2 * (rows.stop - rows.start) * leaf.width >= held:
            return Task(None, cut, *blocks)
        # A small part gets a task, so that the chunk need not be kept or sent whole.
        return self._builder.add_inner("edge", np.copy, Task(None, cut, *blocks))


def _awaited_by(plan: Plan, ranges: Ranges) -> Iterable[tuple[int, Ranges]]:
    if isinstance(plan, _Awaited):
        if plan.width:
            yield plan.number, ranges
    elif len(ranges.starts):
        for source, needed in plan.requests(ranges):
            yield from _awaited_by(source, needed)


@dataclass(frozen=True)
class _Boxed:
    """Hides a tuple from dask, which would look for keys in it."""

    content: tuple


def _run(
    function: Callable[[np.ndarray, object, slice], object],
    plan: Plan,
    job: _Boxed,
    columns: slice,
    places: _Boxed | tuple[()],
    *parts: np.ndarray,
) -> object:
    """Do one task."""
    if isinstance(places, _Boxed):
        given = collections.defaultdict(list)
        for (number, start), part in zip(places.content, parts, strict=False):
            given[number].append((start, part))
        plan = _rewritten(plan, partial(_filled, given))
    ranges, argument = job.content
    return function(compute(plan, ranges), argument, columns)


def _filled(given: Mapping[int, list[tuple[int, np.ndarray]]], plan: Plan) -> Plan | None:
    if not isinstance(plan, _Awaited):
        return None
    parts = given.get(plan.number) or [(0, np.empty((0, plan.width), plan.dtype))]
    return Held([part for _, part in parts], [start for start, _ in parts], plan.size)


def _cut(axis: int, rows: slice, columns: Positions, *chunks: np.ndarray) -> np.ndarray:
    blocks = [as_block(np.asarray(chunk), axis)[rows] for chunk in chunks]
    block = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    return block[:, as_index(columns)]


def _shaped(block: np.ndarray, _: object, __: slice, *, ndim: int, axis: int) -> np.ndarray:
    if ndim == 1:
        return block[:, 0]
    return block.T if axis else block


def _summarise(
    summary: Summary, segments: Segments, block: np.ndarray, first: int, _: slice
) -> np.ndarray:
    return summary.of_chunk(block, first, segments)


def in_task(function: Callable, *arguments: object) -> object:
    """Call a function whose kernels leave to other tasks the cores that those use."""
    with as_task():
        return function(*arguments)


def _nothing(*values: object) -> None:
    return None


def _second(gate: None, value: object) -> object:
    return value


def _rewritten(plan: Plan, replacement: Callable[[Plan], Plan | None]) -> Plan:
    """Replace the plans for which `replacement` gives another."""
    new = replacement(plan)
    if new is not None:
        return new
    old = plan.inputs
    inputs = [_rewritten(one, replacement) for one in old]
    is_same = all(one is other for one, other in zip(old, inputs, strict=True))
    return plan if is_same else plan.with_inputs(inputs)


def _strip(plan: Plan, first: int, stop: int) -> Plan:
    return plan if stop - first == plan.width else plan.narrowed(range(first, stop))


def _annotations(plan: Plan) -> dict[str, object]:
    """Give the annotations of all steps that run in a plan's tasks. The last step has the say."""
    found: dict[str, object] = {}
    for one in plan.walk():
        if isinstance(one, Marked) and one.annotations:
            found = {**one.annotations, **found}
    return found


def annotations_of(graph: HighLevelGraph) -> dict[str, object]:
    """Give the annotations of all layers, for tasks that are taken out of them."""
    found: dict[str, object] = {}
    for layer in graph.layers.values():
        found |= layer.annotations or {}
    return found


def _keys(array: Array) -> list[tuple]:
    return list(flatten(array.__dask_keys__()))


def _suffixed(key: Key, suffix: str) -> Key:
    return (f"{key[0]}-{suffix}", *key[1:]) if isinstance(key, tuple) else f"{key}-{suffix}"


def _label(function: object, plan: Plan) -> str:
    """Name tasks for the dashboard: after their function, or else after their last step."""
    named = getattr(function, "func", function)
    if named is _shaped:
        steps = (type(one.step) for one in plan.walk() if isinstance(one, Stepped))
        named = next(steps, type(plan))
    return getattr(named, "__name__", "task").strip("_").lower()
