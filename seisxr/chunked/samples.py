"""Samples as users hold them, in numpy or dask arrays, and as plans. dask loads on first use."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from seisxr.chunked.joining import Joined, Marked, compute_all
from seisxr.chunked.pieces import Ranges
from seisxr.chunked.plan import LARGE, Chunks, Held, Plan, as_block, compute, concatenated

if TYPE_CHECKING:
    from dask.array import Array

Samples: TypeAlias = "np.ndarray | Array"

_DEEPEST = 48  # plans in a chain, before it gets tasks of its own: Python limits recursion


@dataclass(eq=False)
class _Unknown(Plan):
    size = 0
    width = 1
    is_lazy = True


UNKNOWN = _Unknown()  # stands for lazy samples that are on their way


def is_lazy(data: object) -> TypeGuard[Array]:
    """Tell a dask array from a numpy one, without importing dask."""
    return hasattr(data, "dask")


def plan_of(data: Samples, axis: int = 0) -> Plan:
    """Give samples with time along `axis`. All other dimensions count as channels."""
    if not is_lazy(data):
        return Held.of(as_block(np.asarray(data), axis))
    from seisxr.chunked import arrays

    if data.ndim <= 2:
        return arrays.plan_of(data, axis)
    others = [dim for dim in range(data.ndim) if dim != axis]
    width = math.prod(data.shape[dim] for dim in others)
    return arrays.plan_of(data.transpose(axis, *others).reshape(data.shape[axis], width), 0)


def samples_of(plan: Plan, shape: tuple[int, ...], axis: int = 0) -> Samples:
    """Undo `plan_of`. What is not lazy is computed now."""
    others = shape[:axis] + shape[axis + 1 :]
    if plan.is_lazy:
        from seisxr.chunked.arrays import as_dask

        if len(shape) <= 2:
            return as_dask(plan, len(shape), axis)
        return np.moveaxis(as_dask(plan, 2, 0).reshape(plan.size, *others), 0, axis)
    block = plan.run(0, plan.size) if isinstance(plan, Held) else compute(plan)
    if not others:
        return block[:, 0]
    return np.moveaxis(block.reshape(plan.size, *others), 0, axis)


def window(plan: Plan, ranges: Ranges) -> Plan:
    """Keep some ranges, end to end. One range of samples in memory is a view."""
    runs = [(first, stop) for first, stop in ranges.pairs() if stop > first]
    if runs == [(0, plan.size)]:
        return plan
    if isinstance(plan, Held) and len(runs) < 2:
        return Held.of(plan.run(*(runs or [(0, 0)])[0]))
    is_small_part = 4 * ranges.total < plan.size and plan.size * plan.width > LARGE
    if plan.is_lazy and is_small_part and not plan.is_local:
        plan = with_own_tasks(plan)  # other windows may need the same costly work
    return Joined([plan], [(0, first, stop) for first, stop in runs])


def with_own_tasks(plan: Plan) -> Plan:
    """Give a lazy plan as chunks, which whatever follows reads instead of making them again."""
    from seisxr.chunked.graph import array_of

    if "_own_tasks" not in vars(plan):
        vars(plan)["_own_tasks"] = Chunks.of(array_of(plan))
    return vars(plan)["_own_tasks"]


def settled(plans: Sequence[Plan]) -> list[Plan]:
    """End a call: compute in batches what is not lazy, and give the rest dask's annotations."""
    annotations = sys.modules["dask"].get_annotations() if "dask" in sys.modules else None
    results = list(plans)
    deferred = []
    for number, plan in enumerate(plans):
        if not plan.is_lazy:
            if plan.depth:
                deferred.append(number)
        elif plan.depth > _DEEPEST:
            results[number] = with_own_tasks(plan)
        elif annotations and not isinstance(plan, Chunks):
            results[number] = Marked(plan, None, dict(annotations))
    for number, block in zip(deferred, compute_all([plans[n] for n in deferred]), strict=True):
        results[number] = Held.of(block)
        results[number].is_centred = plans[number].is_centred
    return results


def computed(plans: Sequence[Plan], **options: object) -> list[np.ndarray]:
    """Give all samples as blocks; those of lazy plans come from the current scheduler."""
    lazy = [plan for plan in plans if plan.is_lazy]
    from_dask: Iterator[np.ndarray] = iter(())
    if lazy:
        from seisxr.chunked.schedule import compute_lazy

        from_dask = iter(compute_lazy(lazy, **options))
    return [next(from_dask) if plan.is_lazy else compute(plan) for plan in plans]


def in_turn(plans: Sequence[Plan]) -> Iterator[np.ndarray]:
    """Yield all samples of each plan as one block. Only a few are in memory at a time."""
    lazy = [plan for plan in plans if plan.is_lazy]
    chunks: Iterator[np.ndarray] = iter(())
    if lazy:
        from seisxr.chunked.schedule import stream_lazy

        chunks = stream_lazy(lazy)
    for plan in plans:
        own = [next(chunks) if plan.is_lazy else compute(plan)]
        while sum(map(len, own)) < plan.size:
            own.append(next(chunks))
        yield concatenated(own)


def stream(arrays: Sequence[Samples], axis: int = 0) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield ``(array number, position along axis, block)`` in order, in bounded memory.

    This is for writers that must go through the samples from first to last. Lazy arrays are
    computed some chunks at a time, on the current scheduler.
    """
    plans = [plan_of(array, axis) for array in arrays if is_lazy(array)]
    blocks: Iterator[np.ndarray] = iter(())
    if plans:
        from seisxr.chunked.schedule import stream_lazy

        blocks = stream_lazy(plans)
    for number, array in enumerate(arrays):
        if not is_lazy(array):
            yield number, 0, np.asarray(array)
            continue
        position = 0
        while True:
            block = next(blocks)
            shape = (*array.shape[:axis], len(block), *array.shape[axis + 1 :])
            yield number, position, np.asarray(samples_of(Held.of(block), shape, axis))
            position += len(block)
            if position >= array.shape[axis]:
                break
