"""DASCore's own files. Some of their attributes are pickles, which are never loaded."""

from __future__ import annotations

import itertools
import pickletools

import numpy as np

from seisxr.formats.common.hdf5 import Tree
from seisxr.formats.das import stamps
from seisxr.formats.das.container import (
    Description,
    Samples,
    is_pickle,
    of_one_fibre,
    samples_on,
)
from seisxr.formats.das.fibre import Fibre, channel_coords, library_units, metres, number
from seisxr.model.time.syntax import SECOND

_TEXT = ("UNICODE", "STRING", "BINUNICODE", "SHORT_BINUNICODE")
_STORE = ("PUT", "BINPUT", "LONG_BINPUT")
_RECALL = ("GET", "BINGET", "LONG_BINGET")


def is_dasdae(tree: Tree) -> bool:
    """Tell the mark of the format."""
    return tree.has("@__DASDAE_version__") and tree.text("@__format__") == "DASDAE"


def dasdae(tree: Tree, *, group: str | None = None) -> list[Description]:
    """Describe the patches that continue the first, or the one that `group` names."""
    groups = [f"waveforms/{name}" for name in tree.members("waveforms")]
    return of_one_fibre(tree, groups, group, _patch)


def _patch(tree: Tree, group: str) -> Description:
    dims = tree.text(f"{group}@_dims").split(",")
    samples = samples_on(tree, f"{group}/data", dims)
    path = f"{group}/_coord_time"
    times = tree.array(path)
    if not number(tree.get(f"{path}@is_datetime64")):
        tree.file.warn(path, "its times are relative, and count from 1970-01-01.")
        if not number(tree.get(f"{path}@is_timedelta64")):
            unit = _coordinate_unit(tree, group, "time") or "s"
            times = stamps.scaled(times, SECOND * stamps.seconds_in(unit))
    runs = stamps.labelled_runs(times, samples.rows)
    coords = _coordinates(tree, group, dims[not samples.is_turned], samples)
    distance = coords.pop("distance", None)
    if distance is not None:
        distance = distance * float(metres(1, _coordinate_unit(tree, group, "distance")) or 1)
    stated = tree.get(f"{group}@_attrs_gauge_length")
    gauge_length = metres(stated, _label(tree, group, "gauge_length_units"))
    units = library_units(_label(tree, group, "data_units"), _label(tree, group, "data_type"))
    fibre = Fibre(distance, gauge_length, *units, channel_coords(coords))
    return Description(samples, fibre, runs)


def _label(tree: Tree, group: str, name: str) -> str:
    key = f"{group}@_attrs_{name}"
    text = tree.text(key)
    if not is_pickle(text):
        return "" if tree.text(f"{group}@_attr_type_{name}") == "none" else text
    if text != "N.":
        tree.file.warn(key, "it is a pickle, which could run code, and is left out.")
    return ""


def _coordinates(tree: Tree, group: str, dim: str, samples: Samples) -> dict[str, np.ndarray]:
    found = {}
    for member in tree.members(group):
        name = member.removeprefix("_coord_")
        if name != member and tree.text(f"{group}@_cdims_{name}") == dim:
            values = tree.array(f"{group}/{member}")
            if values.shape != (samples.channels,):
                cause = f"it has shape {values.shape}, for {samples.channels} channels."
                raise tree.file.error(f"{group}/{member}", f"{cause} Get a sound copy.")
            if values.dtype.kind in "iuf":
                found[name] = values
    return found


def _coordinate_unit(tree: Tree, group: str, name: str) -> str:
    """Find a unit in any of the three places where versions of DASCore keep it."""
    plain = tree.text(f"{group}/_coord_{name}@units") or _label(tree, group, f"{name}_units")
    if plain:
        return plain
    words = _words(tree.text(f"{group}@_attrs_coords"))
    is_inside = False
    for word, following in itertools.pairwise(words):
        if following == "(":  # a coordinate's name, and the start of its summary
            is_inside = word == name
        elif is_inside and word == "units":
            return "" if following in ("(", "?") else following
    return ""


def _words(pickled: str) -> list[str]:
    """List the text in a pickle, by disassembling it. "(" starts a dict, and "?" is all else."""
    words: list[str] = []
    memo = {}
    for opcode, value, _ in pickletools.genops(pickled.encode()) if pickled else ():
        if opcode.name in _STORE:
            memo[value] = words[-1]
        elif opcode.name in _RECALL:
            words.append(memo.get(value, "?"))
        elif opcode.name in _TEXT:
            words.append(str(value))
        elif opcode.name != "MARK":
            words.append("(" if opcode.name in ("DICT", "EMPTY_DICT") else "?")
    return words
