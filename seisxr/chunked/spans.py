"""Work on spans of time with all the channels at once, such as a beam or a matched filter.

The caller chooses the spans from the times alone, so chunks never change the answer.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from seisxr.chunked.frames import FAN_IN
from seisxr.chunked.joining import Marked
from seisxr.chunked.pieces import Ranges
from seisxr.chunked.plan import LARGE, Plan, compute
from seisxr.chunked.samples import Samples
from seisxr.kernels.threads import core_count, run_all

if TYPE_CHECKING:
    from dask.array import Array

Argument = TypeVar("Argument")
Result = TypeVar("Result")


def map_spans(
    function: Callable[[np.ndarray, Argument], Result],
    plan: Plan,
    spans: Sequence[tuple[Ranges, Argument]],
) -> list[Result]:
    """Call ``function(block, argument)`` now for each span, with its ranges end to end."""
    if plan.is_lazy and spans:
        from seisxr.chunked import schedule

        array = _tasks(function, plan, spans, ((1,) * len(spans),), np.dtype(object))
        return schedule.run([array])[0]
    results: list[Result | None] = [None] * len(spans)

    def work(number: int) -> None:
        ranges, argument = spans[number]
        results[number] = function(compute(plan, ranges), argument)

    run_all(work, range(len(spans)), LARGE)
    return cast("list[Result]", results)


def rows_of_spans(
    function: Callable[[np.ndarray, Argument], np.ndarray],
    plan: Plan,
    spans: Sequence[tuple[Ranges, Argument]],
    rows: Sequence[int],
    width: int,
) -> Samples:
    """Put together the float64 (rows, `width`) results of `map_spans`, lazily if the plan is."""
    if plan.is_lazy:
        return _tasks(function, plan, spans, (tuple(rows), (width,)), np.dtype(float))
    return np.concatenate(map_spans(function, plan, spans))


def summed_spans(
    function: Callable[[np.ndarray, Argument], np.ndarray],
    plan: Plan,
    spans: Sequence[tuple[Ranges, Argument]],
    width: int,
) -> Samples:
    """Add up results that are each one float64 row, holding few at once; lazily if the plan is."""
    if plan.is_lazy:
        rows = _tasks(function, plan, spans, ((1,) * len(spans), (width,)), np.dtype(float))
        return rows.sum(axis=0, keepdims=True, split_every=FAN_IN)
    total = np.zeros((1, width))
    for first in range(0, len(spans), core_count()):
        for row in map_spans(function, plan, spans[first : first + core_count()]):
            total += row
    return total


def _tasks(
    function: Callable[[np.ndarray, Argument], object],
    plan: Plan,
    spans: Sequence[tuple[Ranges, Argument]],
    chunks: tuple[tuple[int, ...], ...],
    dtype: np.dtype,
) -> Array:
    from seisxr.chunked import graph

    whole = Marked(plan, (plan.edges, np.array([0, plan.width])))
    jobs = [graph.Job(ranges, argument) for ranges, argument in spans]
    axes: graph.Axes = ("job", None)
    task = functools.partial(_span, function)
    return graph.map_jobs(task, whole, jobs, axes[: len(chunks)], chunks, dtype)


def _span(
    function: Callable[[np.ndarray, Argument], object],
    block: np.ndarray,
    argument: Argument,
    columns: slice,
) -> object:
    return function(block, argument)
