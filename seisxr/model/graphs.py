"""Working with dask graphs so that memory stays flat. dask is imported on first use."""

from __future__ import annotations

import contextlib
import gc
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from seisxr.model.channel import is_lazy

# Layers with this prefix hold small results of a whole pass over the data, such as a mean.
STATISTIC = "seisxr-statistic"

_BATCH_BYTES = 256 << 20


@contextlib.contextmanager
def building() -> Iterator[None]:
    """Pause the cycle collector, which would go over a growing structure again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def new_array(
    name: str, tasks: dict[Any, Any], chunks: Any, dtype: Any, inputs: Iterable[Any] = ()
) -> Any:
    """Make a dask array from tasks that may refer to the chunks of `inputs`."""
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph.from_collections(name, tasks, dependencies=list(inputs))
    return Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def compute_again(array: Any, after: Any) -> Any:
    """Give `array` with its own tasks, which start only once the array `after` is known.

    dask would hold every chunk from the pass that finds a statistic until the pass that applies
    it. Decoding twice keeps memory flat. Earlier statistics and persisted chunks are shared.
    (`dask.graph_manipulation.bind` cannot yet copy layers made of `Task` objects.)
    """
    from dask.core import flatten
    from dask.task_spec import Alias, Task, TaskRef

    outputs = list(flatten(array.__dask_keys__()))
    tasks = _tasks(array.dask)
    suffix = "-" + after.name[-12:]
    renamed: dict[Any, Any] = {}
    stack = list(outputs)
    while stack:
        key = stack.pop()
        task = tasks.get(key)
        if key in renamed or not isinstance(task, Task | Alias) or _is_statistic(key):
            continue
        if isinstance(task, Alias) and task.target == key:  # a future
            continue
        renamed[key] = (key[0] + suffix, *key[1:]) if isinstance(key, tuple) else key + suffix
        stack.extend(task.dependencies)
    if not all(key in renamed for key in outputs):
        return array
    gate = f"{STATISTIC}-known{suffix}"
    copies = {gate: Task(gate, _nothing, *map(TaskRef, flatten(after.__dask_keys__())))}
    for key, new in renamed.items():
        task = tasks[key]
        if inputs := {d: renamed[d] for d in task.dependencies if d in renamed}:
            copies[new] = task.substitute(inputs, key=new)
        else:
            copies[new] = Task(new, _second, TaskRef(gate), task)
    return new_array(array.name + suffix, copies, array.chunks, array.dtype, [array, after])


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
        tasks |= _tasks(graph)

    def compute(keys: list[Any]) -> Any:
        return get(Array.__dask_optimize__(_ancestors(tasks, keys), keys), keys)

    # Without this, every batch would go over all the data again for each mean and trend.
    needed = _ancestors(tasks, [key for _, key in sizes])
    if statistics := [key for key in needed if _is_statistic(key)]:
        for key, value in zip(statistics, compute(statistics), strict=True):
            tasks[key] = DataNode(key, value)
    totals = zip(itertools.accumulate(sizes.values()), sizes, strict=True)
    for _, batch in itertools.groupby(totals, lambda item: item[0] // _BATCH_BYTES):
        yield from compute([key for _, (_, key) in batch])


def _tasks(graph: Any) -> dict[Any, Any]:
    from dask._task_spec import convert_legacy_graph
    from dask.utils import ensure_dict

    return convert_legacy_graph(ensure_dict(graph))


def _ancestors(tasks: dict[Any, Any], keys: list[Any]) -> dict[Any, Any]:
    found, stack = {}, list(keys)
    while stack:
        if (key := stack.pop()) not in found and key in tasks:
            found[key] = tasks[key]
            stack.extend(getattr(found[key], "dependencies", ()))
    return found


def _is_statistic(key: Any) -> bool:
    name = key[0] if isinstance(key, tuple) else key
    return isinstance(name, str) and name.startswith(STATISTIC)


def _nothing(*values: object) -> None:
    return None


def _second(gate: None, value: Any) -> Any:
    return value
