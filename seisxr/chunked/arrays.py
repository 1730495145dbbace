"""Plans as the dask arrays that users hold, and back. Importing this imports dask."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from dask.array import Array
from dask.array.core import normalize_chunks
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import TaskRef

from seisxr.chunked.graph import Builder, array_of, sizes_of
from seisxr.chunked.joining import Joined, Marked
from seisxr.chunked.pieces import Integers
from seisxr.chunked.plan import Chunks, Plan, covering


class _PlanLayer(MaterializedLayer):
    """The tasks of an array, with the plan behind them, so that the next step can join them."""

    plan: Plan
    axis: int

    def __reduce__(self) -> tuple[object, ...]:
        return MaterializedLayer, (self.mapping, self.annotations, self.collection_annotations)


def as_dask(plan: Plan, ndim: int, axis: int) -> Array:
    """Give a plan as an array of one or two dimensions, with time along `axis`."""
    if isinstance(plan, Chunks) and _is_all(plan, ndim, axis):
        return plan.array.copy()  # assigning to it must not reach the plan
    array = array_of(plan, ndim, axis, _PlanLayer)
    vars(array.dask.layers[array.name]).update(plan=plan, axis=axis)
    return array


def plan_of(array: Array, axis: int) -> Plan:
    """Give the plan of any dask array of one or two dimensions."""
    layer = array.dask.layers.get(array.name)
    if isinstance(layer, _PlanLayer) and layer.axis == axis:
        return layer.plan
    return Chunks.of(array.copy(), axis)


def sliced(array: Array, key: tuple) -> Array | None:
    """Index an array through its plan, so that only those samples are made, if that can be done."""
    layer = array.dask.layers.get(array.name)
    if not isinstance(layer, _PlanLayer) or not layer.plan.is_local:
        return None
    if not all(map(_is_basic, key, array.shape)) or sum(map(np.ndim, key)) > 1:
        return None
    plan = layer.plan
    axis = layer.axis
    spans, rest = zip(*map(covering, key, array.shape), strict=True)
    if len(spans[axis]) < plan.size:
        plan = Joined([plan], [(0, spans[axis].start, spans[axis].stop)])
    if array.ndim == 2 and len(spans[1 - axis]) < plan.width:
        plan = plan.narrowed(spans[1 - axis])
    if array.ndim == 2 and isinstance(rest[1 - axis], int):
        rest = (rest[axis],)
        axis = 0
    return as_dask(plan, len(rest), axis)[rest]


def rechunked(plan: Plan, along: Integers, across: Integers) -> Plan:
    """Give chunks with other edges. Each makes its own samples, so none waits for a neighbour."""
    if np.diff(along).max() > 1.5 * np.diff(plan.edges).max():  # too much input for one task
        plan = Chunks.of(array_of(plan))
    return Marked(plan, (along, across))


def each_block(
    function: Callable[[np.ndarray, Integers], object], array: Array, edges: Sequence[Integers]
) -> Array:
    """Give ``function(block, corner)`` of each block between edges, as the chunks of an array."""
    blocks = array.rechunk(tuple(map(sizes_of, edges)), method="tasks")
    builder = Builder("put", [blocks], function)
    for index in np.ndindex(blocks.numblocks):
        corner = np.array([own[number] for own, number in zip(edges, index, strict=True)])
        builder.add(index, function, TaskRef((blocks.name, *index)), corner)
    return builder.array(tuple((1,) * count for count in blocks.numblocks), object)


def array_of_blocks(
    read: Callable[[tuple[slice, ...]], np.ndarray],
    shape: tuple[int, ...],
    dtype: np.dtype,
    stored_chunks: tuple[int, ...] | None,
) -> Array:
    """Give an array of any dimensions, whose chunks `read` gets from their slices."""
    wanted = stored_chunks or ("auto",) + (-1,) * (len(shape) - 1)
    chunks = normalize_chunks(wanted, shape, dtype=dtype)
    edges = [np.cumsum([0, *sizes]).tolist() for sizes in chunks]
    builder = Builder("read", [], read, chunks)
    for index in np.ndindex(*map(len, chunks)):
        key = tuple(slice(*own[n : n + 2]) for own, n in zip(edges, index, strict=True))
        builder.add(index, partial(read, key))
    return builder.array(chunks, dtype)


def _is_all(plan: Chunks, ndim: int, axis: int) -> bool:
    is_in_order = isinstance(plan.columns, range) and plan.columns.step == 1
    is_alike = (plan.array.ndim, plan.axis) == (ndim, axis)
    return is_in_order and is_alike and plan.size * plan.width == plan.array.size


def _is_basic(key: object, size: int) -> bool:
    """Tell an index that takes at least one sample, and that needs no computing."""
    if isinstance(key, slice):
        is_plain = all(isinstance(end, int | np.integer | None) for end in (key.start, key.stop))
        return is_plain and len(range(size)[key]) > 0
    if isinstance(key, np.ndarray) and key.ndim == 1 and key.dtype.kind in "iu" and len(key):
        return bool(key.min() >= 0 and key.max() < size)
    is_position = isinstance(key, int | np.integer) and not isinstance(key, bool)
    return is_position and key in range(-size, size)
