"""Building dask graphs so that memory stays flat. dask is imported on first use."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

# Layers with this prefix hold small results of a whole pass over the data, such as a mean.
STATISTIC = "seisxr-statistic"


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
    tasks = tasks_of(array.dask)
    suffix = "-" + after.name[-12:]
    renamed: dict[Any, Any] = {}
    stack = list(outputs)
    while stack:
        key = stack.pop()
        task = tasks.get(key)
        if key in renamed or not isinstance(task, Task | Alias) or is_statistic(key):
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


def tasks_of(graph: Any) -> dict[Any, Any]:
    """Give a graph as a dict of dask's task objects."""
    from dask._task_spec import convert_legacy_graph
    from dask.utils import ensure_dict

    return convert_legacy_graph(ensure_dict(graph))


def is_statistic(key: Any) -> bool:
    """Tell the key of a small result of a whole pass over the data."""
    name = key[0] if isinstance(key, tuple) else key
    return isinstance(name, str) and name.startswith(STATISTIC)


def _nothing(*values: object) -> None:
    return None


def _second(gate: None, value: Any) -> Any:
    return value
