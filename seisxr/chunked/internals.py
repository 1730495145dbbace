"""What seisxr needs of dask that is not public. ``tests/test_internals.py`` names each."""

from __future__ import annotations

from collections.abc import Mapping

from dask._task_spec import GraphNode, convert_legacy_graph
from dask.typing import Key

Tasks = dict[Key, GraphNode]


def tasks_of(graph: Mapping[Key, object]) -> Tasks:
    """Give a graph or a layer as task objects, whose dependencies can be read and replaced."""
    return convert_legacy_graph(dict(graph))
