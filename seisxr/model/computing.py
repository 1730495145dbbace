"""Computing lazy arrays from their first chunk to their last, so that memory stays flat.

Left to itself, dask starts at many places at once, and holds the chunks around each. Where chunks
read their neighbours, as in a filter, that can be a third of the data.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from seisxr.model.channel import is_lazy
from seisxr.model.graphs import is_statistic, tasks_of

_BATCH_BYTES = 256 << 20
_MANY_LAYERS = 1000  # dask goes over all keys for each layer, so more than this are flattened


def compute_in_order(arrays: Sequence[Any], axis: int = 0) -> list[np.ndarray]:
    """Compute those arrays that are lazy, in one graph. Time is along `axis`."""
    if not (lazy := [array for array in arrays if is_lazy(array)]):
        return list(arrays)
    from dask.array.core import concatenate3

    blocks = iter(run_in_order(lazy, [axis] * len(lazy)))
    return [concatenate3(next(blocks)) if is_lazy(array) else array for array in arrays]


def run_in_order(arrays: Sequence[Any], axes: Sequence[int]) -> list[Any]:
    """Compute dask arrays, each along its time axis, and give their nested lists of blocks."""
    from dask.array import Array
    from dask.base import get_scheduler
    from dask.highlevelgraph import HighLevelGraph

    keys = [array.__dask_keys__() for array in arrays]
    graph: Any = HighLevelGraph.merge(*(array.dask for array in arrays))
    if len(graph.layers) > _MANY_LAYERS:
        graph = tasks_of(graph)
    tasks = tasks_of(Array.__dask_optimize__(graph, keys))
    progress = {
        (array.name, *index): index[axis] / array.numblocks[axis]
        for array, axis in zip(arrays, axes, strict=True)
        for index in np.ndindex(array.numblocks)
    }
    families = _families(tasks, list(progress))
    ordered = sorted(progress, key=lambda key: (families[key], progress[key]))
    return list(_run(get_scheduler(collections=arrays), tasks, keys, ordered))


def stream(arrays: Sequence[Any], axis: int = 0) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield ``(array number, position along axis, block)`` in order, in bounded memory.

    This is for writers that must go through the samples from first to last. Lazy arrays are
    computed a batch of chunks at a time, on the current scheduler.
    """
    computed = _compute_in_batches([array for array in arrays if is_lazy(array)], axis)
    for number, array in enumerate(arrays):
        if not is_lazy(array):
            yield number, 0, array
            continue
        position = 0
        for size in array.chunks[axis]:
            yield number, position, next(computed)
            position += size


def _compute_in_batches(arrays: list[Any], axis: int) -> Iterator[np.ndarray]:
    from dask.array import Array
    from dask.base import get_scheduler
    from dask.task_spec import DataNode

    whole = [a.rechunk({other: -1 for other in range(a.ndim) if other != axis}) for a in arrays]
    get: Any = get_scheduler(collections=whole)
    tasks: dict[Any, Any] = {}
    sizes: dict[tuple[int, Any], int] = {}
    for array in whole:
        for number, size in enumerate(array.chunks[axis]):
            key = (array.name, *(number * (dim == axis) for dim in range(array.ndim)))
            sizes[len(sizes), key] = array.nbytes * size // max(array.shape[axis], 1)
    for graph in {id(array.dask): array.dask for array in whole}.values():
        tasks |= tasks_of(graph)

    def compute(keys: list[Any]) -> Any:
        graph = Array.__dask_optimize__(_ancestors(tasks, keys), keys)
        return _run(get, tasks_of(graph), keys, keys)

    # Without this, every batch would go over all the data again for each mean and trend.
    needed = _ancestors(tasks, [key for _, key in sizes])
    if statistics := [key for key in needed if is_statistic(key)]:
        for key, value in zip(statistics, compute(statistics), strict=True):
            tasks[key] = DataNode(key, value)
    totals = zip(itertools.accumulate(sizes.values()), sizes, strict=True)
    for _, batch in itertools.groupby(totals, lambda item: item[0] // _BATCH_BYTES):
        yield from compute([key for _, (_, key) in batch])


def _run(get: Any, tasks: dict[Any, Any], keys: list[Any], ordered: list[Any]) -> Any:
    """Compute `keys` with the scheduler `get`, which works toward each of `ordered` in turn."""
    from dask.callbacks import Callback
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    ranks = {key: -number for number, key in enumerate(_ancestors(tasks, ordered))}
    priority = collections.defaultdict(int, ranks).__getitem__  # a scheduler may fuse to new keys

    # A cluster reads annotations. The local schedulers take tasks from the end of a list.
    def at_start(_: Any, state: dict[str, Any]) -> None:
        state["ready"].sort(key=priority)

    def after_task(key: Any, _: Any, __: Any, state: dict[str, Any], ___: Any) -> None:
        ready, freed = state["ready"], state["dependents"][key]
        if count := sum(1 for _ in itertools.takewhile(freed.__contains__, reversed(ready))):
            ready[-count:] = sorted(ready[-count:], key=priority)

    layer = MaterializedLayer(tasks, annotations={"priority": priority})
    graph = HighLevelGraph({"seisxr": layer}, {"seisxr": set()})
    return get(graph, keys, callbacks=[*Callback.active, (None, at_start, None, after_task, None)])


def _families(tasks: dict[Any, Any], keys: list[Any]) -> dict[Any, int]:
    """Give one number to results that share chunks, as rotated channels do: they go together."""
    from dask.task_spec import DataNode

    eldest = list(range(len(keys)))

    def find(number: int) -> int:
        while eldest[number] != number:
            eldest[number] = eldest[eldest[number]]
            number = eldest[number]
        return number

    owners: dict[Any, int] = {}
    for number, result in enumerate(keys):
        stack = [result]
        while stack:
            key = stack.pop()
            if key in owners:
                older, younger = sorted((find(owners[key]), find(number)))
                eldest[younger] = older
            elif key in tasks and not (is_statistic(key) or isinstance(tasks[key], DataNode)):
                owners[key] = number
                stack.extend(tasks[key].dependencies)
    return {key: find(number) for number, key in enumerate(keys)}


def _ancestors(tasks: dict[Any, Any], keys: list[Any]) -> dict[Any, Any]:
    """Give the tasks that `keys` need, depth first and earlier chunks first."""
    found, stack = {}, keys[::-1]
    while stack:
        if (key := stack.pop()) not in found and key in tasks:
            found[key] = tasks[key]
            stack += sorted(getattr(found[key], "dependencies", ()), key=_place, reverse=True)
    return found


def _place(key: Any) -> list[int]:
    return [part for part in key if isinstance(part, int)] if isinstance(key, tuple) else []
