"""The variables of the layout: samples, times and coordinates, as they are stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from seisxr.chunked.plan import Plan
from seisxr.model.encoding import decode_attrs, dumps, encode_attrs, loads
from seisxr.model.station.transfer import is_linear

VERSION = 2
VERSION_KEY = "seisxr_format"
CONTENTS_KEY = "seisxr_contents"

TABLE = ("segment_start", "segment_size", "segment_phase")
AS_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}

Entry = dict[str, Any]  # of the contents, as JSON holds it

_GAIN = "seisxr_gain"
_MOST_PADDING = 1 << 10  # characters by which a text coordinate may be wider than its values


@dataclass
class Variable:
    """An array to store. Its attributes are plain text and numbers.

    `data` is a numpy or dask array, or a `Plan`. It goes into the stored array from `origin` on.
    """

    dims: tuple[str, ...]
    data: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)
    role: Literal["samples", "packed", "result", "times", "facts"] = "facts"
    axis: int = 0  # of time, if it has one
    origin: tuple[int, ...] | None = None  # None for an array that is not stored yet

    @property
    def shape(self) -> tuple[int, ...]:
        if not isinstance(self.data, Plan):
            return self.data.shape
        shape = (self.data.size, self.data.width)[: len(self.dims)]
        return shape[::-1] if self.axis else shape


@dataclass
class StoredVariable:
    """An array in a store or a file. `read` takes a slice for each dimension."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    read: Callable[[tuple[slice, ...]], np.ndarray]
    where: object  # what the format needs to open it again
    chunks: tuple[int, ...] | None = None

    def values(self) -> np.ndarray:
        """Read all of it."""
        return np.asarray(self.read((slice(None),) * len(self.shape)))


class Location(NamedTuple):
    """Where a channel's samples lie. Only packed channels have an `offset`."""

    array: Any
    offset: int | None = None


def sample_attrs(attrs: Mapping[Any, Any], gains: object, dtype: np.dtype) -> dict[str, Any]:
    """Encode attributes so that plain xarray sees values that agree with their units.

    One gain becomes CF's ``scale_factor``. Where that cannot be, the units read "count".
    """
    gain = _only_gain(gains) if is_linear(attrs.get("resp")) else math.nan
    if gain == 1:
        return encode_attrs(attrs)
    if math.isnan(gain) or dtype.kind not in "iuf":
        return encode_attrs(attrs, shown={"units": "count"} if attrs.get("units") else None)
    if "gain" in attrs:  # so that `unscale` does not divide xarray's values again
        attrs = {**attrs, "gain": 1.0, _GAIN: attrs["gain"]}
    return encode_attrs(attrs) | {"scale_factor": 1 / gain}


def restored_attrs(stored: Mapping[str, Any]) -> dict[Any, Any]:
    """Give the attributes that a variable was written with."""
    own = {k: v for k, v in stored.items() if k not in ("coordinates", "scale_factor")}
    attrs = decode_attrs(own)
    if _GAIN in attrs:
        attrs["gain"] = attrs.pop(_GAIN)
    return attrs


def _only_gain(gains: object) -> float:
    """Give the gain of all samples, or NaN if they have no single one to divide by."""
    if isinstance(gains, np.ndarray) and gains.dtype.kind in "iuf":
        different = np.unique(gains).tolist() or [1.0]
        gains = different[0] if len(different) == 1 else None
    if not isinstance(gains, Real) or not gains:
        return math.nan
    gain = float(gains)
    return gain if math.isfinite(gain) and math.isfinite(1 / gain) else math.nan


def encode_column(values: np.ndarray, key: str) -> tuple[str, np.ndarray, dict[str, str]]:
    """Give the kind of a coordinate, the values to store, and CF's attributes for them."""
    if values.dtype.kind in "iuf":
        return "number", values, {}
    if values.dtype.kind == "b":
        return "truth", values.astype(np.int8), {}
    if values.dtype.kind in "Mm":
        fine = values.astype(f"{values.dtype.kind}8[ns]")
        if np.array_equal(fine.astype(values.dtype), values, equal_nan=True):
            attrs = AS_TIME if values.dtype.kind == "M" else {"units": "nanoseconds"}
            return "time", fine.view(np.int64), attrs
    if values.dtype.kind in "UTO":
        items = values.ravel().tolist()
        if all(isinstance(item, str) for item in items) and "".join(items).isprintable():
            return "text", values.astype(object), {}
    texts = [dumps(value, f"the coordinate {key}") for value in values.ravel()]
    return "json", np.array(texts, object).reshape(values.shape), {}


def decode_column(variable: StoredVariable, entry: Entry) -> tuple[np.ndarray, dict[Any, Any]]:
    """Undo `encode_column`, and give the attributes too."""
    values = variable.values()
    attrs = restored_attrs(variable.attrs)
    kind = entry["kind"]
    if kind in ("text", "json"):
        return _decode_texts(values, entry), attrs
    if values.dtype.kind not in "biufc":
        raise ValueError(f"{entry['name']} does not hold numbers")
    if kind == "time":
        dtype = np.dtype(entry["dtype"])
        values = values.view(f"{dtype.kind}8[ns]").astype(dtype)
        attrs = {key: value for key, value in attrs.items() if key not in AS_TIME}
    return values.astype(bool) if kind == "truth" else values, attrs


def _decode_texts(stored: np.ndarray, entry: Entry) -> np.ndarray:
    texts = [text.decode() if isinstance(text, bytes) else text for text in stored.ravel().tolist()]
    items = texts if entry["kind"] == "text" else map(loads, texts)
    values = np.fromiter(items, object, len(texts)).reshape(stored.shape)
    if str(entry["dtype"]).startswith("Str"):
        return values
    dtype = np.dtype(entry["dtype"])
    if dtype.itemsize > 4 * (max(map(len, texts), default=0) + _MOST_PADDING):
        dtype = np.dtype(dtype.kind)  # as wide as its values
    return values.astype(dtype)
