"""Attributes as plain text and numbers, and back, without loss.

Stored data holds this encoding (see docs/storage.md): add tags, but never change one.
"""

from __future__ import annotations

import base64
import dataclasses
import datetime as dt
import json
import math
import re
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from seisxr.model.errors import SeisTypeError, SeisValueError
from seisxr.model.spans import Spans
from seisxr.model.station.locations import Location
from seisxr.model.station.responses import Response
from seisxr.model.station.verbatim import Verbatim
from seisxr.model.values import Value

ENCODED = "seisxr_json"  # this attribute lists, as JSON, the attributes that hold JSON

# xarray acts on these when it opens a file, so they are stored under another name.
_RESERVED = {"scale_factor", "add_offset", "missing_value", "coordinates", "calendar", "dtype"}
_RESERVED |= {"bounds", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", ENCODED}
_OTHERS = "seisxr_others"


def encode_attrs(
    attrs: Mapping[Hashable, object], shown: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Give attributes that netCDF and Zarr accept. `decode_attrs` restores them.

    Other programs see the values of `shown` in the place of the true ones.
    """
    plain: dict[str, Any] = dict(shown or {})
    others = {}
    encoded = []
    for key, value in attrs.items():
        if not (isinstance(key, str) and key[:1].isalpha() and key.isidentifier()) or (
            key in _RESERVED or key == _OTHERS or key in plain
        ):
            others[key] = value
        elif _is_plain(value):
            plain[key] = value
        else:
            plain[key] = dumps(value, f"attrs[{key!r}]")
            encoded.append(key)
    if others:
        plain[_OTHERS] = dumps(others, "attrs")
    if encoded or others:
        plain[ENCODED] = json.dumps(encoded)
    return plain


def decode_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Undo `encode_attrs`. Attributes that never went through it are copied as they are."""
    decoded = dict(attrs)
    if ENCODED not in decoded:
        return decoded
    for key in json.loads(decoded.pop(ENCODED)):
        if isinstance(decoded.get(key), str):
            decoded[key] = loads(decoded[key])
    others = loads(decoded.pop(_OTHERS)) if _OTHERS in decoded else {}
    return decoded | others


def dumps(value: object, place: str = "the value") -> str:
    """Write a value as strict ASCII JSON. `place` names it in an error."""
    return json.dumps(_pack(value, place), allow_nan=False)


def loads(text: str) -> Any:
    """Undo `dumps`."""
    return json.loads(text, object_hook=_unpack)


def parse_fraction(text: str) -> Fraction:
    """Undo ``str`` of a Fraction. `Fraction` itself would spend hours on "1e999999999"."""
    if not re.fullmatch(r"-?\d+(/\d+)?", text):
        raise ValueError(f"{text[:40]!r} is not a fraction")
    return Fraction(text)


def _is_plain(value: object) -> bool:
    if type(value) is str:
        return value.isprintable()
    return type(value) is float and math.isfinite(value)


def _pack(value: object, place: str) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _pack_numpy(value, place)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": repr(value)}
    if isinstance(value, list | tuple):
        items = [_pack(item, place) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if isinstance(value, Spans):
        return _pack_spans(value, place)
    if isinstance(value, Value):
        names = [field.name for field in dataclasses.fields(value)]  # type: ignore[arg-type]
        fields = {name: _pack(getattr(value, name), place) for name in names}
        return {"$value": [type(value).__name__, fields]}
    if isinstance(value, Verbatim):
        return {"$verbatim": _pack([value.packed(), dict(value.details)], place)}
    if isinstance(value, Mapping):
        pairs = [(_pack(k, place), _pack(v, f"{place}[{k!r}]")) for k, v in value.items()]
        simple = all(isinstance(key, str) and not key.startswith("$") for key, _ in pairs)
        return dict(pairs) if simple else {"$dict": pairs}
    for tag, (kind, write, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    raise SeisTypeError(
        f"Cannot store {place}, a {type(value).__name__}. Convert it to text, numbers, lists, "
        "dicts or numpy arrays, or remove it."
    )


def _pack_numpy(value: np.ndarray | np.generic, place: str) -> dict[str, Any]:
    array = np.asarray(value)
    if array.dtype.kind in "OT":
        return {"$objects": [array.shape, _pack(array.ravel().tolist(), place)]}
    if array.dtype.names:
        raise SeisTypeError(f"Cannot store {place}, a structured array. Store each field apart.")
    shape = array.shape if isinstance(value, np.ndarray) else None
    return {"$array": [array.dtype.str, shape, base64.b64encode(array.tobytes()).decode()]}


def _pack_spans(spans: Spans, place: str) -> dict[str, Any]:
    """Store columns, and shared facts once: a day of miniSEED may have a row for each record."""
    shared = {id(facts): facts for _, _, facts in spans.rows}
    numbers = {key: number for number, key in enumerate(shared)}
    starts = [int(row[0]) for row in spans.rows]
    ends = [int(row[1]) for row in spans.rows]
    chosen = [numbers[id(row[2])] for row in spans.rows]
    return {"$spans": [starts, ends, chosen, _pack(list(shared.values()), place)]}


def _unpack_spans(content: list[Any]) -> Spans:
    starts, ends, chosen, stored = content
    facts = dict(enumerate(map(dict, stored)))
    columns = (map(int, starts), map(int, ends), map(facts.__getitem__, chosen))
    return Spans(tuple(zip(*columns, strict=True)))


def _unpack(packed: dict[str, Any]) -> Any:
    tag, content = next(iter(packed.items()), ("", ""))
    if not tag.startswith("$"):
        return packed
    if tag in _AS_TEXT:
        return _AS_TEXT[tag][2](content)
    if tag in _CONTAINERS:
        return _CONTAINERS[tag](content)
    raise SeisValueError(f"An attribute has the unknown type {tag!r}. Upgrade seisxr.")


def _unpack_array(content: list[Any]) -> Any:
    dtype, shape, text = content
    array = np.frombuffer(base64.b64decode(text), dtype).copy()
    return array[0] if shape is None else array.reshape(shape)


def _unpack_objects(content: list[Any]) -> np.ndarray:
    shape, items = content
    return np.fromiter(items, object, len(items)).reshape(shape)


def _unpack_value(content: list[Any]) -> Value:
    name, fields = content
    if name not in Value.types:
        raise SeisValueError(f"An attribute has the unknown type {name!r}. Upgrade seisxr.")
    value = Value.types[name](**fields)
    if isinstance(value, Location | Response):
        hash(value)  # channels are grouped by these, so a list in a field must fail here
    if isinstance(value, Spans):
        return Spans(tuple((int(start), int(end), dict(facts)) for start, end, facts in value.rows))
    return value


_CONTAINERS: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$tuple": tuple,
    "$dict": dict,
    "$array": _unpack_array,
    "$objects": _unpack_objects,
    "$value": _unpack_value,
    "$spans": _unpack_spans,
    "$verbatim": lambda content: Verbatim.unpacked(*content),
}
# A subclass comes before its base.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "$complex": (complex, repr, complex),
    "$fraction": (Fraction, str, parse_fraction),
    "$bytes": (bytes, lambda raw: base64.b64encode(raw).decode(), base64.b64decode),
    "$timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "$datetime": (dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "$date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
}
