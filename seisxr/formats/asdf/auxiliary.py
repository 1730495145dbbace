"""Auxiliary data: any arrays, with parameters, under paths of the user's choice."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from seisxr.chunked.samples import is_lazy, stream
from seisxr.formats.asdf import contents, editing, traces
from seisxr.formats.asdf.stations import ADDITIONS
from seisxr.formats.common import hdf5
from seisxr.formats.contract import File, Target
from seisxr.model.errors import FormatError, SeisValueError, warn

_ROOT = "AuxiliaryData"
_NAME = re.compile(r"(?!\.\.?$)[a-zA-Z0-9_.!#$%&*+,:;<=>?@^~-]+")
_LARGEST_PARAMETER = 60_000  # bytes: HDF5 keeps it in an object's header, of at most 64 KiB


def datasets(file: File) -> Iterator[tuple[str, Any]]:
    """Yield the path and the `h5py.Dataset` of each item, in alphabetical order."""
    import h5py

    stack = [f"{_ROOT}/{name}" for name in reversed(contents.members(file, _ROOT))]
    seen = set()
    while stack:
        with hdf5.explaining(file, path := stack.pop()):
            node = hdf5.root(file)[path]
            if isinstance(node, h5py.Group) and path != ADDITIONS and node not in seen:
                seen.add(node)  # links can form a loop
                stack += [f"{path}/{name}" for name in reversed(contents.members(file, path))]
        if isinstance(node, h5py.Dataset):
            yield path.removeprefix(f"{_ROOT}/"), node


def read(file: File, wanted: Callable[[str], bool]) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the path and the values of each item that is `wanted`. Parameters are attributes."""
    for path, dataset in datasets(file):
        if wanted(path):
            with hdf5.explaining(file, place := f"{_ROOT}/{path}"):
                values = hdf5.Tree(file).array(place)
                attrs = {key: _parameter(value) for key, value in dataset.attrs.items()}
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            yield path, xr.DataArray(values, name=path, attrs=attrs)


def write(items: Mapping[str, object], target: Target, in_place: bool, compression: int) -> None:
    """Add arrays to a file, each in place of any at its path."""
    editing.check_settings(compression, in_place)
    checked = [_checked(path, value) for path, value in items.items()]
    paths = {path for path, _, _ in checked}
    for path in paths:
        clash = paths & set(groups_above(path))
        if clash:
            raise _refusal(path, f"{clash.pop()} cannot be both an array and a group.")
    with target.existing() as old:
        if old is not None:
            contents.require_asdf(old, to_change=True)
            for path in paths:
                if contents.members(old, path):
                    raise old.error(path, "it is a group of other items. Choose another path.")
        with editing.editing(target, old, in_place, compression) as editor:
            made = []
            for path, data, attrs in checked:
                with editor.step(path):
                    filters = editor.filters if data.ndim and data.size else {}
                    made.append(editor.create(path, shape=data.shape, dtype=data.dtype, **filters))
                    made[-1].attrs.update(attrs)
            for number, position, block in stream([data for _, data, _ in checked]):
                for where, part in _steps(block, position):
                    with editor.step(checked[number][0]):
                        made[number][where] = part
                        made[number].flush()


def _steps(block: np.ndarray, position: int) -> Iterator[tuple[Any, np.ndarray]]:
    if not block.ndim:
        yield (), block
    elif block.size:
        rows = max(editing.STEP * len(block) // block.size, 1)
        for first in range(0, len(block), rows):
            part = block[first : first + rows]
            yield slice(position + first, position + first + len(part)), part


def _checked(path: object, value: object) -> tuple[str, Any, dict[str, Any]]:
    names = path.split("/") if isinstance(path, str) else []
    if len(names) < 2 or not all(map(_NAME.fullmatch, names)):
        raise _refusal(
            path,
            "a path is a kind and a name, such as 'Correlations/A_B', with any groups between. "
            "Each may have ASCII letters, digits and any of _.-!#$%&*+,:;<=>?@^~.",
        )
    if f"{_ROOT}/{names[0]}" == ADDITIONS:
        raise _refusal(path, f"seisxr keeps {names[0]} for itself. Choose another kind.")
    attrs = {}
    if isinstance(value, xr.DataArray):
        if value.coords:
            warn(f"ASDF cannot hold the coordinates of {path}. Write them as items of their own.")
        attrs = {key: _storable(path, key, item) for key, item in value.attrs.items()}
        value = value.data
    if isinstance(value, str | bytes):
        value = np.frombuffer(value.encode() if isinstance(value, str) else value, np.uint8)
    if np.ma.is_masked(value):
        raise _refusal(path, "it cannot hold a mask. Fill the masked values first.")
    data = value if is_lazy(value) and value.ndim else np.asarray(value)
    if data.dtype.kind not in "biufcS":
        raise _refusal(path, f"it holds {data.dtype}. Give numbers, or bytes.")
    return f"{_ROOT}/{path}", data, attrs


def _storable(path: object, key: object, value: object) -> Any:
    import h5py

    if not (isinstance(key, str) and key and key.isprintable()):
        raise _refusal(path, f"the name of a parameter must be printable text, not {key!r}.")
    if key == "provenance_id":
        try:
            return np.bytes_(traces.checked_provenance(value))
        except SeisValueError as error:
            raise _refusal(path, str(error)) from None
    try:
        array = np.asarray(value)
    except ValueError:  # rows of several lengths
        array = np.array(None)
    if array.dtype.kind == "U" and "\0" not in "".join(array.flat):
        array = array.astype(h5py.string_dtype())
    elif array.dtype.kind not in "biufcS":
        raise _refusal(path, f"the parameter {key} is {value!r}. Give text or numbers.")
    if array.size * (16 if array.dtype.hasobject else array.itemsize) > _LARGEST_PARAMETER:
        raise _refusal(path, f"the parameter {key} is too large. Write it as an item of its own.")
    return array


def _parameter(value: object) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.dtype.hasobject else value
    return hdf5.plain(value)


def groups_above(path: str) -> Iterator[str]:
    """Yield the paths of the groups that hold an item."""
    while path := path.rpartition("/")[0]:
        yield path


def _refusal(path: object, cause: str) -> FormatError:
    return FormatError(f"Cannot write {path!r} as auxiliary data: {cause}")
