"""Computing lazy plans in one graph, where short channels share tasks. This imports dask."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from dask.array import Array
from dask.base import get_scheduler
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode
from dask.typing import Key, NestedKeys

from seisxr.chunked.graph import StatisticLayer, annotations_of, array_of, sharing, token_of
from seisxr.chunked.internals import Tasks, tasks_of
from seisxr.chunked.joining import TASK, Joined, Marked, batches, end_to_end
from seisxr.chunked.plan import Chunks, Plan, concatenated
from seisxr.kernels.threads import core_count

Recall = Callable[[str, Callable[[], Sequence[np.ndarray]]], Sequence[np.ndarray]]

_HELD_BYTES = 256 << 20  # of results that wait for a writer
_MANY_LAYERS = 1000  # dask goes over all keys for each layer, so more than this become one


class Place(NamedTuple):
    """Where the samples of a plan lie among the arrays of a `Collection`."""

    array: int
    first: int
    stop: int


class Collection:
    """The dask arrays that hold some plans: one for each long plan, and one for each batch."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.arrays: list[Array] = []
        self.places = [Place(0, 0, 0)] * len(plans)
        plans = sharing(plans)
        short = [number for number, plan in enumerate(plans) if plan.is_whole]
        for number in sorted(set(range(len(plans))).difference(short)):
            self._add([number], [plans[number].size], plans[number])
        for numbers, batch in _tasks([plans[number] for number in short]):
            own = [short[number] for number in numbers]
            self._add(own, [plans[number].size for number in own], batch)

    def _add(self, numbers: list[int], sizes: list[int], plan: Plan) -> None:
        first = 0
        for number, size in zip(numbers, sizes, strict=True):
            self.places[number] = Place(len(self.arrays), first, first + size)
            first += size
        self.arrays.append(array_of(plan))

    def graph(self) -> HighLevelGraph:
        return merged(self.arrays)

    def keys(self) -> list[NestedKeys]:
        return [array.__dask_keys__() for array in self.arrays]

    def persisted(self, graph: Mapping, rename: Mapping[str, str]) -> list[Plan]:
        """Give the plans again, on a graph that holds their results."""
        leaves = []
        for array in self.arrays:
            name = rename.get(array.name, array.name)
            own = {(name, *index): graph[name, *index] for index in np.ndindex(array.numblocks)}
            source = own if _is_complete(own) else graph
            leaves.append(Chunks.of(Array(source, name, array.chunks, array.dtype)))
        return [Joined([leaves[array]], [(0, first, stop)]) for array, first, stop in self.places]


def blocks_of(
    places: Sequence[Place], results: Sequence[list[list[np.ndarray]]]
) -> list[np.ndarray]:
    """Turn the results of `Collection.keys` into a block for each plan."""
    wholes = [concatenated([_side_by_side(row) for row in rows]) for rows in results]
    return [wholes[array][first:stop] for array, first, stop in places]


def compute_lazy(plans: Sequence[Plan], **options: object) -> list[np.ndarray]:
    """Compute lazy plans on the current scheduler. `options` are those of `dask.compute`."""
    collection = Collection(plans)
    return blocks_of(collection.places, run(collection.arrays, **options))


def run(arrays: Sequence[Array], **options: object) -> list:
    """Compute dask arrays in one graph, and give the nested lists of their chunks."""
    keys = [array.__dask_keys__() for array in arrays]
    get = get_scheduler(scheduler=options.pop("scheduler", None), collections=arrays)
    is_optimised = options.pop("optimize_graph", True)
    graph = merged(arrays)
    return list(get(optimised(graph, keys) if is_optimised else graph, keys, **options))


def run_chunks(
    wanted: Sequence[tuple[Array, Sequence[tuple[int, ...]]]], recall: Recall | None = None
) -> None:
    """Compute only some chunks of each array, in one graph.

    ``recall(name, compute)`` gives the statistics that they need, maybe from an earlier run.
    """
    arrays = [array for array, _ in wanted]
    keys: list[Key] = [(array.name, *index) for array, indexes in wanted for index in indexes]
    get = get_scheduler(collections=arrays)
    graph = merged(arrays)
    statistics = sorted(_statistics(arrays), key=repr)
    if recall and statistics:
        whole = graph
        values = recall(
            token_of(repr(statistics)), lambda: get(optimised(whole, statistics), statistics)
        )
        tasks = _knowing(tasks_of(graph), dict(zip(statistics, values, strict=True)))
        graph = _one_layer(_ancestors(tasks, keys), annotations_of(graph))
    get(optimised(graph, keys), keys)


def in_shared_tasks(plans: Sequence[Plan]) -> Plan:
    """Put plans end to end, and let the short ones among them be computed together."""
    collection = Collection(plans)
    runs: list[tuple[int, int, int]] = []
    for array, first, stop in collection.places:
        is_continued = runs and (runs[-1][0], runs[-1][2]) == (array, first)
        runs.append((array, runs.pop()[1] if is_continued else first, stop))
    return Joined([Chunks.of(array) for array in collection.arrays], runs)


def merged(arrays: Sequence[Array]) -> HighLevelGraph:
    """Give one graph for many arrays."""
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    if len(graph.layers) <= _MANY_LAYERS:
        return graph
    return _one_layer(dict(graph), annotations_of(graph))


def optimised(graph: HighLevelGraph, keys: list, **options: object) -> HighLevelGraph:
    """Optimise as dask does, unless its fusing of tasks would lose annotations."""
    if annotations_of(graph):
        return graph.cull(set(flatten(keys)))
    return _one_layer(dict(Array.__dask_optimize__(graph, keys, **options)), {})


def stream_lazy(plans: Sequence[Plan]) -> Iterator[np.ndarray]:
    """Yield each chunk of each plan in order, with all its channels, in bounded memory."""
    collection = Collection([_whole_across(plan) for plan in plans])
    graph = collection.graph()
    get = get_scheduler(collections=collection.arrays)
    annotations = annotations_of(graph)
    tasks = tasks_of(graph)

    def compute(keys: list[Key]) -> dict[Key, np.ndarray]:
        part = _one_layer(_ancestors(tasks, keys), annotations)
        return dict(zip(keys, get(optimised(part, keys), keys), strict=True))

    # Without this, every round would go over all the data again for each mean and trend.
    statistics = _statistics(collection.arrays)
    if statistics:
        tasks = _knowing(tasks, compute(statistics))

    parts = [part for place in collection.places for part in _parts(collection, place)]
    last_use = {key: number for number, (key, _, _) in enumerate(parts)}
    held: dict[Key, np.ndarray] = {}
    for number, (key, rows, _) in enumerate(parts):
        if key not in held:
            held |= compute(
                _next_round((parts[later] for later in range(number, len(parts))), held)
            )
        block = held.pop(key) if last_use[key] == number else held[key]
        yield block[rows]


def _tasks(plans: Sequence[Plan]) -> Iterator[tuple[list[int], Plan]]:
    """Sort short plans into tasks, of which there are enough for all cores."""
    total = sum(plan.size * plan.width for plan in plans)
    count = -(-total // TASK)
    count += -count % core_count()
    longest = max((plan.size * plan.width for plan in plans), default=0)
    most = min(total // max(count, 1) + longest, TASK)
    loose: dict[tuple[np.dtype, int], list[tuple[list[int], Plan]]] = {}
    for own, batch in batches(plans, most):
        loose.setdefault((batch.dtype, batch.width), []).append((own, batch))
    # What no batch took still shares a task, and is computed there one by one.
    for group in loose.values():
        numbers: list[int] = []
        members: list[Plan] = []
        filled = 0
        for own, batch in group:
            if members and filled + batch.size * batch.width > most:
                yield numbers, end_to_end(members)
                numbers = []
                members = []
                filled = 0
            numbers += own
            members.append(batch)
            filled += batch.size * batch.width
        yield numbers, end_to_end(members)


def _whole_across(plan: Plan) -> Plan:
    if plan.width == 1 or len(plan.column_edges) == 2:
        return plan
    return Marked(plan, (plan.edges, np.array([0, plan.width])))


def _parts(collection: Collection, place: Place) -> Iterator[tuple[Key, slice, int]]:
    """Yield the key of each chunk of a plan, the plan's rows in it, and its bytes."""
    array = collection.arrays[place.array]
    row_bytes = array.shape[1] * array.dtype.itemsize
    if len(array.chunks[0]) == 1:
        yield (array.name, 0, 0), slice(place.first, place.stop), array.shape[0] * row_bytes
        return
    for number, size in enumerate(array.chunks[0]):
        yield (array.name, number, 0), slice(None), size * row_bytes


def _next_round(parts: Iterator[tuple[Key, slice, int]], held: Mapping[Key, object]) -> list[Key]:
    keys: dict[Key, int] = {}
    total = 0
    for key, _, size in parts:
        if key not in keys and key not in held:
            if keys and total + size > _HELD_BYTES:
                break
            keys[key] = size
            total += size
    return list(keys)


def _statistics(arrays: Sequence[Array]) -> list[Key]:
    keys: dict[Key, None] = {}
    for array in arrays:
        for name, layer in array.dask.layers.items():
            if isinstance(layer, StatisticLayer):
                keys |= dict.fromkeys(key for key in layer if key[0] == name)
    return list(keys)


def _knowing(tasks: Tasks, statistics: Mapping[Key, np.ndarray]) -> Tasks:
    """Give the tasks that use statistics their values.

    These get new keys: a cluster may still hold the old, and warns if a key changes its meaning.
    """
    names = {key: f"known-{token_of(repr(key))}" for key in statistics}
    changed: Tasks = {names[key]: DataNode(names[key], value) for key, value in statistics.items()}
    for key, task in tasks.items():
        used = [own for own in task.dependencies if own in names]
        if used:
            changed[key] = task.substitute({own: names[own] for own in used})
    return tasks | changed


def _ancestors(tasks: Tasks, keys: list[Key]) -> Tasks:
    found: Tasks = {}
    stack = list(keys)
    while stack:
        key = stack.pop()
        if key not in found and key in tasks:
            found[key] = tasks[key]
            stack += found[key].dependencies
    return found


def _one_layer(tasks: Mapping, annotations: dict[str, object]) -> HighLevelGraph:
    layer = MaterializedLayer(tasks, annotations=annotations or None)
    return HighLevelGraph({"seisxr": layer}, {"seisxr": set()})


def _is_complete(part: Mapping) -> bool:
    """Tell tasks that need no others."""
    return all(set(task.dependencies) <= {key} for key, task in tasks_of(part).items())


def _side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
