"""Noticing when plain xarray combines samples of different gains or units.

xarray labels a result with the attributes of its first operand, and offers no hook that sees both.
But every such operation aligns or copies the time index. The index then calls `check_operands`,
which finds the operation and its arguments on the call stack. Reading the arguments themselves
also catches variables of one Dataset, and a gain that `assign_attrs` has changed.

This is the only file that relies on the names of functions inside xarray.
``tests/model/test_guard.py`` has a case for each.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from types import FrameType

import numpy as np
import xarray as xr

from seisxr.model.errors import warn

_ARITHMETIC = {"DataArray._binary_op", "Dataset._binary_op"}
_COMBINING = _ARITHMETIC | {
    "DataArray._inplace_binary_op",
    "Dataset._inplace_binary_op",
    "DataArray.__setitem__",
    "apply_ufunc",  # NumPy's functions, where, fillna, combine_first, dot
    "_dataset_concat",
}
_HARMLESS = {"corr", "cov"}
_LIBRARIES = ("xarray.", "contextlib")  # the second stands between xarray's own calls
# One call reaches the index many times. These marks, among its variables, end with it.
_CHECKED = "seisxr checked"
_WARNED = "seisxr warned"

Operand = xr.DataArray | xr.Dataset


def check_operands() -> None:
    """Warn, once, if the xarray call that is under way mixes gains or units."""
    frames = list(_xarray_frames())
    names = [frame.f_code.co_qualname for frame in frames]
    calls = _COMBINING | {"align"} if "merge" in names else _COMBINING
    name = next((name for name in names if name in calls), None)
    if name is None or names[-1] in _HARMLESS:
        return
    frame = frames[names.index(name)]
    if _CHECKED in frame.f_locals or _WARNED in frames[-1].f_locals:
        return
    frame.f_locals[_CHECKED] = True
    if name == "_dataset_concat":
        mismatch = _mismatch_in_concat(frame)
    else:
        mismatch = _mismatch(_arguments(frame), with_units=name not in _ARITHMETIC)
    if mismatch:
        frames[-1].f_locals[_WARNED] = True
        warn(
            f"xarray is combining samples with {mismatch}, and no one label fits the result. "
            "Call .seis.unscale() on each first, or read with unscale=True. "
            ".seis.convert_seis changes units."
        )


def _xarray_frames() -> Iterator[FrameType]:
    """Yield the calls inside xarray that led here, from the innermost to the user's."""
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__") == "seisxr.model.time.index":
        frame = frame.f_back
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        yield frame
        frame = frame.f_back


def _arguments(frame: FrameType) -> list[Operand]:
    found = []
    for name in ("self", "other", "value", "args", "objects"):
        given = frame.f_locals.get(name)
        for item in given if isinstance(given, tuple) else [given]:
            if isinstance(item, Operand):
                found.append(item)
    return found


def _mismatch_in_concat(frame: FrameType) -> str:
    operands = frame.f_locals["datasets"]
    dim = frame.f_locals["dim_name"]
    keeps_coords = frame.f_locals["coords"] in ("different", "all")
    if keeps_coords and all(_is_channel(one, dim) for one in operands):
        _label_rows(operands)
        return _mismatch(operands, with_gains=False)
    if all("gain" in one.coords and dim in one["gain"].dims for one in operands):
        return _mismatch(operands, with_gains=False)  # each channel brings its own
    return _mismatch(operands)


def _is_channel(operand: Operand, dim: object) -> bool:
    """Tell the temporary Dataset of a channel that is about to become a row along `dim`."""
    if not isinstance(operand, xr.Dataset) or dim in operand.dims or len(operand.data_vars) != 1:
        return False
    ((name, da),) = operand.data_vars.items()
    return not isinstance(name, str) and ("gain" in da.attrs or "gain" in da.coords)


def _label_rows(operands: list[Operand]) -> None:
    """Turn ids and gains into coordinates, which concat keeps. The operands are its own copies."""
    for operand in operands:
        (da,) = _arrays(operand).values()
        for field, unset in (("id", ""), ("gain", 1.0)):
            if field not in operand.coords:
                operand.coords[field] = da.attrs.get(field, unset)


def _mismatch(operands: list[Operand], *, with_gains: bool = True, with_units: bool = True) -> str:
    """Say how the first operand's samples differ from another's, or give ""."""
    every = [arrays for arrays in map(_arrays, operands) if arrays]
    for others in every[1:]:
        for first, second in _pairs(every[0], others):
            gains = stated_gain(first), stated_gain(second)
            units = first.attrs.get("units"), second.attrs.get("units")
            if gains[0] is None or gains[1] is None:  # it is not ours
                continue
            if with_gains and _differ(gains[0], gains[1]):
                return f"different gains ({_shown(gains[0])} and {_shown(gains[1])})"
            if with_units and all(units) and units[0] != units[1]:
                return f"different units ({units[0]} and {units[1]})"
    return ""


def _arrays(operand: Operand) -> dict[object, xr.DataArray]:
    """Give samples by name. A mask has no gain, whatever it has inherited."""
    named = {None: operand} if isinstance(operand, xr.DataArray) else operand.data_vars
    return {name: da for name, da in named.items() if da.dtype != bool}


def _pairs(
    ours: dict[object, xr.DataArray], theirs: dict[object, xr.DataArray]
) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Match the variables of Datasets by name. A DataArray meets every variable."""
    for name, first in ours.items():
        if name is None or None in theirs:
            yield from ((first, second) for second in theirs.values())
        elif name in theirs:
            yield first, theirs[name]


def stated_gain(da: xr.DataArray) -> xr.Variable | None:
    """Give the gain that was stated last, or None.

    A channel has its gain as an attribute, and a nodal array as a coordinate. One that has both
    was given the other kind afterwards. Only what began as a channel has ``id`` among its attrs.
    """
    if "gain" in da.coords and ("gain" not in da.attrs or "id" in da.attrs):
        return da.coords.variables["gain"]
    return xr.Variable((), da.attrs["gain"]) if "gain" in da.attrs else None


def _differ(first: xr.Variable, second: xr.Variable) -> bool:
    if first.dims == second.dims and first.shape == second.shape:
        return not first.equals(second)
    return np.union1d(first.values, second.values).size > 1


def _shown(gain: xr.Variable) -> str:
    values = np.unique(gain.values)
    return str(values[0]) if len(values) == 1 else f"{values[0]} to {values[-1]}"
