"""``misc``: a dictionary of Julia's 56 types of text, numbers and arrays.

A value of a type that numpy lacks becomes a subclass of the nearest Python type, so that it is
written back as it was. An array of such values is an array of objects.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.seisio.cursor import (
    CHAR,
    LONGEST_TEXT,
    STRINGS,
    Cursor,
    counts,
    decode,
    encode,
    packed,
    packed_texts,
)

CHARACTER, STRING, COMPLEX, ARRAY = 0x00, 0x01, 0x40, 0x80
REALS = {0x10 + n: np.dtype(f"u{2**n}") for n in range(4)}
REALS |= {0x20 + n: np.dtype(f"i{2**n}") for n in range(4)}
REALS |= {0x30 + n: np.dtype(f"f{2 << n}") for n in range(3)}
DTYPES = REALS | {0x71: np.dtype("c8"), 0x72: np.dtype("c16")}
CODES = {dtype: code for code, dtype in DTYPES.items()}

_AS_PYTHON = (0x23, 0x32, 0x72)  # int, float and complex
_MOST_DIMENSIONS = 32
# SeisIO.jl writes these for what it cannot store, and then fails to read the file.
_BOOLEANS = 0x7F
_UNSUPPORTED = 0xFF


class Char(str):
    """One character."""


class Int128(int):
    """A signed integer of 16 bytes."""


class UInt128(int):
    """An unsigned integer of 16 bytes."""


class Parts(NamedTuple):
    """A complex integer that `complex` would round."""

    real: Any
    imag: Any


class TypedComplex(complex):
    """A complex number whose `parts` are integers or float16."""

    parts: Parts


_WIDE: dict[int, type[int]] = {0x14: UInt128, 0x24: Int128}
_WIDE_CODES = {kind: code for code, kind in _WIDE.items()}


def read_misc(cursor: Cursor) -> dict[str, Any]:
    """Read a dictionary."""
    size = cursor.count()
    keys = STRINGS.read(cursor) if size else []
    if len(keys) != size:
        raise cursor.error(f"misc has {size} values and {len(keys)} keys")
    found = {}
    for key in keys:
        code = cursor.byte()
        if code in (_BOOLEANS, _UNSUPPORTED):  # their size is a guess, which the object's end tests
            cursor.doubt = cursor.doubt or (
                f"misc[{key!r}] has a type that SeisIO.jl cannot store, and what follows cannot "
                "be found. Delete that key in Julia, and write the file again."
            )
        if code == _UNSUPPORTED:
            cursor.remark(f"skipped misc[{key!r}]: SeisIO.jl could not store its value.")
        elif code == _BOOLEANS:
            found[key] = read_value(cursor, ARRAY | 0x10).astype(bool)
        else:
            found[key] = read_value(cursor, code)
    return found


def read_value(cursor: Cursor, code: int) -> Any:
    """Read the value that follows a type code."""
    if code & ARRAY:
        shape = read_shape(cursor, cursor.count())
        return shaped(cursor, read_items(cursor, code - ARRAY, math.prod(shape)), shape)
    if code == CHARACTER:
        return Char(CHAR.read(cursor))
    (value,) = read_items(cursor, code, 1)
    return value.item() if code in _AS_PYTHON else value


def read_shape(cursor: Cursor, rank: int) -> list[int]:
    """Read the dimensions of an array."""
    if rank > _MOST_DIMENSIONS:
        raise cursor.error(f"an array in misc has {rank} dimensions")
    return [cursor.count() for _ in range(rank)]


def read_items(cursor: Cursor, code: int, size: int) -> Any:
    """Read the elements of an array, as a numpy array or a list."""
    if code in DTYPES:
        return cursor.array(DTYPES[code], size)
    if code == STRING:
        return cursor.texts(size)
    if code == CHARACTER:  # UTF-8, padded to four bytes and reversed
        return [Char(decode(raw[::-1].rstrip(b"\0") or b"\0")) for raw in _cut(cursor, size, 4)]
    kind = _WIDE.get(code)
    if kind:
        raws = _cut(cursor, size, 16)
        return [kind.from_bytes(raw, "little", signed=kind is Int128) for raw in raws]
    if code - COMPLEX not in (*REALS, *_WIDE):
        raise cursor.error(f"a value in misc has the unknown type {code:#04x}")
    parts = read_items(cursor, code - COMPLEX, 2 * size)
    return as_complex(code, parts[::2], parts[1::2])


def as_complex(code: int, real: Any, imag: Any) -> Any:
    """Join real and imaginary parts into the elements of an array."""
    if code in DTYPES:
        return np.stack([real, imag], axis=-1).view(DTYPES[code])[:, 0]
    return [_complex(Parts(*pair)) for pair in zip(real, imag, strict=True)]


def shaped(cursor: Cursor, items: Any, shape: Sequence[int]) -> Any:
    """Give elements their shape. A vector of strings is a list."""
    if isinstance(items, list):
        if len(shape) == 1 and all(type(item) is str for item in items):
            return items
        items = np.fromiter(items, object, len(items))
    try:
        return items.reshape(shape, order="F")
    except ValueError:
        raise cursor.error(f"an array in misc has the shape {shape}") from None


def write_misc(encoded: Mapping[str, bytes]) -> bytes:
    """Write a dictionary whose values come from `write_value`."""
    keys = STRINGS.write(list(encoded)) if encoded else b""
    return counts(len(encoded)) + keys + b"".join(encoded.values())


def fits(text: object) -> bool:
    """Tell whether text can be a key, or a string in ``misc``."""
    return isinstance(text, str) and decode(encode(text, LONGEST_TEXT)) == text


def write_value(value: object) -> bytes | None:
    """Give the type code and bytes of a value or of the nearest thing to it, if there is one."""
    if isinstance(value, Char) and len(value) == 1:
        return bytes([CHARACTER]) + CHAR.write(value)
    if isinstance(value, np.datetime64 | dt.date):
        value = value.isoformat() if isinstance(value, dt.date) else str(value)
    if isinstance(value, bytes):
        value = np.frombuffer(value, np.uint8)
    if isinstance(value, list | tuple) and not isinstance(value, Parts):
        are_numbers = value and all(isinstance(item, int | float | np.number) for item in value)
        value = np.array(value) if are_numbers else np.fromiter(value, object, len(value))
    if not isinstance(value, np.ndarray):
        code, content = _write_item(value)
        return None if code is None else bytes([code]) + content
    code, content = _write_items(value)
    return (
        None if code is None else bytes([ARRAY | code]) + counts(value.ndim, *value.shape) + content
    )


def _cut(cursor: Cursor, size: int, width: int) -> list[bytes]:
    raw = cursor.take(size * width)
    return [raw[first : first + width] for first in range(0, len(raw), width)]


def _complex(parts: Parts) -> TypedComplex | Parts:
    plain: Callable[[Any], Any] = float if isinstance(parts.real, np.floating) else int
    if plain is int and any(float(part) != plain(part) for part in parts):
        return parts
    value = TypedComplex(*map(float, parts))
    value.parts = parts
    return value


def _write_items(array: np.ndarray) -> tuple[int | None, bytes]:
    if array.dtype.kind not in "OUT":
        dtype = np.dtype("u1") if array.dtype == bool else array.dtype.newbyteorder("=")
        return (CODES[dtype], packed(array, dtype)) if dtype in CODES else (None, b"")
    items = array.ravel("F").tolist()
    written = [_write_item(item) for item in items]
    codes = {code for code, _ in written} or {STRING}
    if codes == {STRING}:
        return STRING, packed_texts(items)
    return codes.pop() if len(codes) == 1 else None, b"".join(content for _, content in written)


def _write_item(value: object) -> tuple[int | None, bytes]:
    """Give a single value as it is in an array."""
    if isinstance(value, Char) and len(value) == 1:
        return CHARACTER, CHAR.write(value).ljust(4, b"\0")[::-1]
    if isinstance(value, str):
        return STRING if fits(value) else None, packed_texts([value])
    if isinstance(value, TypedComplex | Parts):
        parts = value.parts if isinstance(value, TypedComplex) else value
        (code, real), (other, imag) = map(_write_item, parts)
        return code + COMPLEX if code and code == other else None, real + imag
    if isinstance(value, int) and not isinstance(value, bool):
        if type(value) not in _WIDE_CODES and -(2**63) <= value < 2**63:
            return 0x23, counts(value)
        if not -(2**127) <= value < 2**128:
            return None, b""
        code = _WIDE_CODES.get(type(value), 0x24 if value < 2**127 else 0x14)
        return code, value.to_bytes(16, "little", signed=code == 0x24)
    if isinstance(value, bool | float | complex | np.number | np.bool_):
        return _write_items(np.asarray(value))
    return None, b""
