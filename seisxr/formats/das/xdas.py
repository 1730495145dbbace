"""Xdas's own netCDF files, whose axes are tie points, runs, or a value for each sample."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from seisxr.chunked.pieces import Integers
from seisxr.formats.common import hdf5
from seisxr.formats.common.hdf5 import Tree
from seisxr.formats.common.layout.variables import VERSION_KEY
from seisxr.formats.das import stamps
from seisxr.formats.das.container import Description, of_one_fibre, samples_on
from seisxr.formats.das.fibre import Fibre, Run, library_units, metres, number, required
from seisxr.model.errors import SeisValueError
from seisxr.model.time.rates import exact_rate
from seisxr.model.time.syntax import SECOND, parse_time
from seisxr.model.time.ties import tied_timeline
from seisxr.model.time.timeline import Timeline

_MARKS = ("coordinate_interpolation", "coordinate_sampling")
_CONVENTIONS = ("CF-1.9", "CF-1.13")  # those that Xdas has written
_PLACEHOLDER = "This is a netCDF dimension but not"
_MOST_GROUPS = 100_000  # links can make a ring of them
_DEEPEST = 8


def is_xdas(tree: Tree) -> bool:
    """Tell a netCDF file that is not ours, with an array of Xdas's in its first group."""
    if tree.has(f"@{VERSION_KEY}") or not (tree.has("@_NCProperties") or tree.has("@Conventions")):
        return False
    group = next(_groups(tree), None)
    return group is not None and _variable(tree, group) is not None


def xdas(tree: Tree, *, group: str | None = None) -> list[Description]:
    """Describe the array, or those of a collection that continue the first."""
    groups = [name for name in _groups(tree) if _variable(tree, name)]
    return of_one_fibre(tree, groups, group, _array)


def _groups(tree: Tree) -> Iterator[str]:
    """Yield the groups that state CF conventions."""
    waiting = [""]
    for _ in range(_MOST_GROUPS):
        if not waiting:
            return
        group = waiting.pop()
        if tree.text(f"{group}@Conventions").startswith("CF-"):
            yield group
        elif group.count("/") < _DEEPEST:
            names = sorted(tree.members(group), key=lambda name: (len(name), name), reverse=True)
            waiting += [_inside(group, name) for name in names]


def _inside(group: str, name: str) -> str:
    return f"{group}/{name}" if group else name


def _variable(tree: Tree, group: str) -> str | None:
    names = tree.members(group)
    for name in names:
        path = _inside(group, name)
        is_marked = name == "__values__" or any(tree.has(f"{path}@{mark}") for mark in _MARKS)
        if is_marked and tree.has(path) and not tree.members(path):
            return path
    # A named array whose axes are stored in full has no mark.
    others = set(names) - {"time", "distance"}
    if len(others) == 1 and len(names) == 3 and tree.text(f"{group}@Conventions") in _CONVENTIONS:
        path = _inside(group, others.pop())
        return path if tree.has(path) and not tree.has(f"{path}@scale_factor") else None
    return None


def _array(tree: Tree, group: str) -> Description:
    path = str(_variable(tree, group))
    dataset = hdf5.root(tree.file)[path]
    if getattr(dataset, "is_virtual", True) or not dataset.id.get_storage_size():
        cause = "its values lie in other files. Open those, or use sx.from_xdas(xdas.open(path))."
        raise tree.file.error(path, cause)
    dims = [str(dim[0].name).rpartition("/")[2] for dim in dataset.dims]
    samples = samples_on(tree, path, dims)
    runs = _runs(tree, _inside(group, "time"), samples.rows)
    distance = _distances(tree, _inside(group, "distance"), samples.channels)
    units = library_units(tree.text(f"{path}@units"))
    fibre = Fibre(distance, number(tree.get(f"{path}@gauge_length")), *units)
    return Description(samples, fibre, runs)


def _runs(tree: Tree, axis: str, size: int) -> list[Run]:
    if not tree.has(f"{axis}_values"):
        return stamps.labelled_runs(_times(tree, axis), size)
    times = _times(tree, f"{axis}_values")
    if tree.has(f"{axis}_indices"):
        timeline = tied_timeline(_positions(tree, axis, size), times)
    else:
        lengths = _lengths(tree, axis, size)
        rate = exact_rate(1 / _step(tree, axis))
        timeline = Timeline(rate, times.reshape(lengths.shape), lengths).fused()
    return stamps.runs_of(timeline)


def _times(tree: Tree, path: str) -> Integers:
    if tree.text(f"{path}@NAME").startswith(_PLACEHOLDER):
        raise tree.file.error(path, "the array has no times. Read it with Xdas.")
    unit, _, epoch = tree.text(f"{path}@units").partition(" since ")
    if not epoch:
        tree.file.warn(path, "its times are relative, and count from 1970-01-01.")
    start = parse_time(re.sub(r" *UTC$", "", epoch)) if epoch else 0
    return stamps.scaled(tree.array(path), SECOND * stamps.seconds_in(unit or "s"), start)


def _distances(tree: Tree, axis: str, size: int) -> np.ndarray | None:
    path = f"{axis}_values" if tree.has(f"{axis}_values") else axis
    if not tree.has(path) or tree.text(f"{path}@NAME").startswith(_PLACEHOLDER):
        return None
    values = tree.array(path).astype(float)
    if tree.has(f"{axis}_indices"):
        values = np.interp(np.arange(size), _positions(tree, axis, size), values)
    elif tree.has(f"{axis}_lengths"):
        lengths = _lengths(tree, axis, size)
        within = np.arange(size) - np.repeat(lengths.cumsum() - lengths, lengths)
        values = np.repeat(values, lengths) + within * float(_step(tree, axis))
    if values.shape != (size,):
        raise tree.file.error(path, f"it has not one distance for each of {size} channels.")
    return values * float(metres(1, tree.text(f"{path}@units")) or 1)


def _positions(tree: Tree, axis: str, size: int) -> Integers:
    positions = tree.array(f"{axis}_indices").astype(np.int64)
    is_rising = positions.ndim == 1 and (positions >= 0).all() and (np.diff(positions) > 0).all()
    if not is_rising or positions[0] != 0 or positions[-1] != size - 1:
        raise SeisValueError(f"{axis}_indices do not span its {size} values. Get a sound copy.")
    return positions


def _lengths(tree: Tree, axis: str, size: int) -> Integers:
    lengths = tree.array(f"{axis}_lengths").astype(np.int64)
    if (lengths < 0).any() or sum(lengths.tolist()) != size:
        raise SeisValueError(f"{axis}_lengths do not add up to {size}. Get a sound copy.")
    return lengths


def _step(tree: Tree, axis: str) -> Fraction:
    """Give the step of an axis in runs, in seconds for time. A ratio is exact, if there is one."""
    holder = f"{axis}_sampling@sampling_"
    key = holder + ("numerator" if tree.has(f"{holder}numerator") else "interval")
    step = Fraction(str(required(tree.get(key), key)))
    step /= Fraction(number(tree.get(f"{holder}denominator")) or 1)
    return step * stamps.seconds_in(tree.text(f"{key}_units") or "s")
