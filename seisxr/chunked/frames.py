"""Operations that turn each window of samples into a row of values, such as a spectrum.

A window is called a frame here, to tell it from the taper. A piece is a run of ``count`` frames
in one segment. Frames follow from the times alone, so chunks never change the answer.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.plan import Plan, compute, for_kernels
from seisxr.chunked.samples import Samples

if TYPE_CHECKING:
    from dask.array import Array

Kernel: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
RowJob: TypeAlias = tuple[Ranges, tuple[np.ndarray, int]]  # its input; its pieces and its rows

FAN_IN = 4  # partial sums that one task adds; each may be as large as a chunk


def map_frames(
    kernel: Kernel,
    plan: Plan,
    pieces: np.ndarray,
    edges: Integers,
    values: int,
    dtype: np.dtype,
    *,
    lazy: bool = False,
) -> Samples:
    """Make an array of shape (channel, rows, `values`), chunked at the rows `edges`.

    ``kernel(block, pieces, out)`` fills zeros of that shape; a piece's ``dst`` is its first row.
    The result is lazy if the plan is, or if `lazy`.
    """
    function = functools.partial(_frames, kernel, values, dtype)
    if not (lazy or plan.is_lazy):
        ranges, argument = _job(pieces, 0, int(edges[-1]), "dst")
        return function(compute(plan, ranges), argument, slice(None))
    from seisxr.chunked import graph

    jobs = [graph.Job(*job) for job in jobs_for_rows(pieces, edges, "dst")]
    chunks = (graph.sizes_of(plan.column_edges), graph.sizes_of(edges), (values,))
    return graph.map_jobs(function, plan, jobs, ("column", "job", None), chunks, dtype)


class Term(NamedTuple):
    """A function of some chunks of rows, each given by its array's number and its own."""

    function: Callable[..., np.ndarray]
    inputs: Sequence[tuple[int, int]]


class Assembly(NamedTuple):
    """A chunk of a result, and the function that makes it from the sums with some numbers."""

    chunk: tuple[int, ...]
    function: Callable[..., np.ndarray]
    sums: Sequence[int]


def sum_tiles(
    parts: Sequence[Array],
    sums: Sequence[Sequence[Term]],
    assemblies: Sequence[Assembly],
    chunks: tuple[tuple[int, ...], ...],
    dtype: np.dtype,
) -> Array:
    """Combine the channels of arrays from `map_frames`: add up terms, and assemble the sums."""
    from dask.task_spec import TaskRef

    from seisxr.chunked.graph import Builder, in_task

    builder = Builder("correlate", parts, sums, assemblies, [part.name for part in parts])
    totals = []
    for terms in sums:
        results = []
        for function, inputs in terms:
            blocks = []
            for number, row in inputs:
                part = parts[number]
                blocks += [TaskRef((part.name, n, row, 0)) for n in range(part.numblocks[0])]
            results.append(builder.add_inner("cross", in_task, function, *blocks))
        totals.append(builder.combined(_total, results, 2))
    for chunk, function, numbers in assemblies:
        builder.add(chunk, function, *(totals[number] for number in numbers))
    return builder.array(chunks, dtype)


def jobs_for_rows(pieces: np.ndarray, edges: Integers, row: str) -> list[RowJob]:
    """Give a job for each chunk of rows. `pieces` are in order of their column `row`."""
    heads = pieces[row].searchsorted(edges).tolist()
    jobs = []
    for number, (first, stop) in enumerate(itertools.pairwise(edges.tolist())):
        jobs.append(_job(pieces[heads[number] : heads[number + 1]], first, stop, row))
    return jobs


def _job(pieces: np.ndarray, first: int, stop: int, row: str) -> RowJob:
    """Give what some rows need, and their pieces counted from the start of that and of them."""
    ranges = Ranges.needed_by(pieces)
    own = pieces.copy()
    own["src"] = ranges.locate(pieces["src"])
    own[row] -= first
    return ranges, (own, stop - first)


def _frames(
    kernel: Kernel,
    values: int,
    dtype: np.dtype,
    block: np.ndarray,
    argument: tuple[np.ndarray, int],
    columns: slice,
) -> np.ndarray:
    pieces, rows = argument
    out = np.zeros((block.shape[1], rows, values), dtype)
    if out.size and len(pieces):
        kernel(for_kernels(block), pieces, out)
    return out


def _total(*sums: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, sums)
