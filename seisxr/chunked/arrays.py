"""Plans as the dask arrays that users hold, and back. Importing this imports dask."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from dask.array import Array
from dask.highlevelgraph import MaterializedLayer

from seisxr.chunked.graph import array_of
from seisxr.chunked.joining import Joined, Marked
from seisxr.chunked.pieces import finer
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


def rechunked(array: Array, sizes: Sequence[int], axis: int) -> Array:
    """Give chunks of other sizes. Each makes its own samples, so none waits for a neighbour."""
    pairs = zip(array.shape, sizes, strict=True)
    edges = [finer(np.array([0, length]), max(size, 1)) for length, size in pairs]
    across = edges[1 - axis] if array.ndim == 2 else np.array([0, 1])
    plan = plan_of(array, axis)
    if edges[axis][1] > 2 * max(array.chunks[axis]):  # one task would hold too much of the input
        plan = Chunks.of(array, axis)
    return as_dask(Marked(plan, (edges[axis], across)), array.ndim, axis)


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
