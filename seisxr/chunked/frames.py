"""Operations that turn each window of samples into a row of values, such as a spectrum.

A window is called a frame here, to tell it from the taper. A piece is a run of ``count`` frames
in one segment. Frames follow from the times alone, so chunks never change the answer.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from seisxr.chunked.pieces import Integers, Ranges
from seisxr.chunked.plan import Plan, compute, for_kernels
from seisxr.chunked.samples import Samples

if TYPE_CHECKING:
    from dask.array import Array

Kernel: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], None]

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
        ranges, argument = _job(pieces, 0, int(edges[-1]))
        return function(compute(plan, ranges), argument, slice(None))
    from seisxr.chunked import graph

    heads = pieces["dst"].searchsorted(edges).tolist()
    jobs = []
    for number, (first, stop) in enumerate(itertools.pairwise(edges.tolist())):
        jobs.append(graph.Job(*_job(pieces[heads[number] : heads[number + 1]], first, stop)))
    chunks = (graph.sizes_of(plan.column_edges), graph.sizes_of(edges), (values,))
    return graph.map_jobs(function, plan, jobs, ("column", "job", None), chunks, dtype)


def sum_groups(
    parts: Sequence[Array],
    functions: Sequence[Sequence[Callable[..., np.ndarray]]],
    finish: Callable[[np.ndarray], np.ndarray],
    chunks: tuple[tuple[int, ...], ...],
    dtype: np.dtype,
) -> Array:
    """Combine the channels of arrays from `map_frames`, whose chunks of rows are the same.

    Each function takes the next chunk of rows of all the channels. The results of each list of
    functions are added up and finished, and make one chunk along the middle dimension.
    """
    from dask.task_spec import TaskRef

    from seisxr.chunked.graph import Builder, in_task

    builder = Builder("correlate", parts, [part.name for part in parts], functions, finish)
    strips = [(part.name, number) for part in parts for number in range(part.numblocks[0])]
    rows = itertools.count()
    for chunk, own in enumerate(functions):
        sums = []
        for function in own:
            row = next(rows)
            blocks = [TaskRef((*strip, row, 0)) for strip in strips]
            sums.append(builder.add_inner("cross", in_task, function, *blocks))
        builder.add((0, chunk, 0), finish, builder.combined(_total, sums, FAN_IN))
    return builder.array(chunks, dtype)


def _job(pieces: np.ndarray, first: int, stop: int) -> tuple[Ranges, tuple[np.ndarray, int]]:
    """Give what some rows need, and their pieces counted from the start of that and of them."""
    ranges = Ranges.needed_by(pieces)
    own = pieces.copy()
    own["src"] = ranges.locate(pieces["src"])
    own["dst"] -= first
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
    return np.sum(sums, axis=0)
