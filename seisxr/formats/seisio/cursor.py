"""Reading a SeisIO file field by field, and the plain fields that all its objects are made of."""

from __future__ import annotations

import functools
import io
import itertools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from seisxr.formats.contract import File
from seisxr.model.errors import FormatError

VERSION = 54  # versions are counted in hundredths
LONGEST_TEXT = 0xFFFF  # bytes of a string whose length is a u16
DAMAGED = "The file is cut short or damaged; get a complete copy."

_BLOCK = 1 << 16
_NO_FILE = File("<bytes>", io.BytesIO(), 0)


class Dialect(NamedTuple):
    """The layout that an object is read with. A version number alone does not settle it."""

    version: int = VERSION
    short_nodal_loc: bool = False


CURRENT = Dialect()


class Cursor:
    """A position inside one object. Nothing is read or allocated past the object's `end`.

    Warnings wait in `remarks`, since the object may yet be read again in another dialect.
    """

    def __init__(self, file: File, position: int, end: int, dialect: Dialect = CURRENT) -> None:
        self.file = file
        self.position = position
        self.end = end
        self.dialect = dialect
        self.remarks: dict[str, int] = {}  # text: where it first applied
        self.doubt = ""  # why what follows may be misread, if the object does not end in its place
        self._buffer = b""
        self._start = position

    @classmethod
    def over(cls, content: bytes) -> Cursor:
        """Read bytes that were just made."""
        cursor = cls(_NO_FILE, 0, len(content))
        cursor._buffer = content
        return cursor

    def error(self, cause: str) -> FormatError:
        """Make the error for what is at this position."""
        return self.file.error(self.position, self.doubt or f"{cause}. {DAMAGED}")

    def remark(self, text: str) -> None:
        """Note something skipped, assumed or lost."""
        self.remarks.setdefault(text, self.position)

    def skip(self, size: int) -> int:
        """Pass over bytes without reading them, and give their offset."""
        offset = self.position
        if not 0 <= size <= self.end - offset:
            raise self.error(
                f"{size} bytes are needed, but the object has {self.end - offset} more"
            )
        self.position += size
        return offset

    def take(self, size: int) -> bytes:
        """Read bytes."""
        offset = self.skip(size)
        first = offset - self._start
        if first + size > len(self._buffer):
            self._buffer = self.file.read(offset, min(max(size, _BLOCK), self.end - offset))
            self._start = offset
            first = 0
        return self._buffer[first : first + size]

    def each(self, read: Callable[[Cursor, int], Any], codes: bytes) -> list[Any]:
        """Read an immutable value for each type code. Neighbours are often alike, and share one."""
        values: list[Any] = []
        latest = None
        raw = b""
        for code in codes:
            start = self.position
            if code == latest and self._buffer.startswith(raw, start - self._start):
                self.skip(len(raw))
                values.append(values[-1])
                continue
            values.append(read(self, code))
            is_held = start >= self._start
            latest = code if is_held else None
            raw = self._buffer[start - self._start : self.position - self._start]
        return values

    def numbers(self, layout: str) -> tuple[Any, ...]:
        """Read numbers, given in `struct`'s codes."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def byte(self) -> int:
        """Read a u8."""
        return self.take(1)[0]

    def count(self) -> int:
        """Read an i64 that counts something."""
        value = int.from_bytes(self.take(8), "little", signed=True)
        if value < 0:
            raise self.error(f"a count is {value}")
        return value

    def array(self, dtype: Any, count: int) -> np.ndarray:
        """Read numbers as an array in native byte order."""
        stored = _little_endian(dtype)
        return np.frombuffer(self.take(count * stored.itemsize), stored).astype(dtype)

    def text(self, size: int) -> str:
        """Read UTF-8. Bytes that are not valid survive as surrogates."""
        return decode(self.take(size))

    def texts(self, count: int) -> list[str]:
        """Read `count` lengths as u16, and then the strings."""
        sizes = self.array("u2", count).tolist()
        joined = self.take(sum(sizes))
        edges = itertools.accumulate(sizes, initial=0)
        return [decode(joined[first:stop]) for first, stop in itertools.pairwise(edges)]


class Codec(NamedTuple):
    """How one field is read and written. `write` gives the nearest value that the field holds."""

    read: Callable[[Cursor], Any]
    write: Callable[[Any], bytes]

    def stored(self, value: object) -> Any:
        """Give what reading would make of `value`, once written."""
        return self.read(Cursor.over(self.write(value)))


def decode(raw: bytes) -> str:
    """Give Julia's string as text, without loss."""
    return raw.decode("utf-8", "surrogateescape")


def encode(text: object, most: int | None = None) -> bytes:
    """Undo `decode`, keeping at most `most` bytes."""
    try:
        raw = str(text).encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        raw = str(text).encode("utf-8", "replace")
    return raw if most is None or len(raw) <= most else raw[:most].decode(errors="ignore").encode()


def counts(*values: int) -> bytes:
    """Write i64."""
    return struct.pack(f"<{len(values)}q", *values)


def packed(values: object, dtype: object) -> bytes:
    """Write numbers, a matrix by its columns. None becomes NaN."""
    with np.errstate(over="ignore"):
        return np.asarray(values, _little_endian(dtype)).tobytes("F")


def packed_texts(texts: Sequence[object]) -> bytes:
    """Undo `Cursor.texts`."""
    raws = [encode(text, LONGEST_TEXT) for text in texts]
    return struct.pack(f"<{len(raws)}H", *map(len, raws)) + b"".join(raws)


@functools.cache
def _little_endian(dtype: Any) -> np.dtype:
    return np.dtype(dtype).newbyteorder("<")


def _read_char(cursor: Cursor) -> str:
    first = cursor.take(1)
    more = (first[0] >= 0xC0) + (first[0] >= 0xE0) + (first[0] >= 0xF0)
    return decode(first + cursor.take(more))


def _write_char(text: str) -> bytes:
    return (text[:1] or " ").encode(errors="replace")


def _write_text(text: str) -> bytes:
    return counts(len(raw := encode(text))) + raw


def _read_strings(cursor: Cursor) -> list[str]:
    is_empty = cursor.byte()
    if is_empty > 1:
        raise cursor.error(f"a list of strings starts with {is_empty}, not 0 or 1")
    return [] if is_empty else cursor.texts(cursor.count())


def _write_strings(texts: Sequence[str]) -> bytes:
    return b"\0" + counts(len(texts)) + packed_texts(texts) if len(texts) else b"\1"


def whole(code: str, unset: int | None = None) -> Codec:
    """An integer in `struct`'s `code`. 0 is read as `unset`."""
    layout = struct.Struct("<" + code)
    limits = np.iinfo(code)

    def write(value: Any) -> bytes:
        number = round(value) if value and math.isfinite(value) else 0
        return layout.pack(number if limits.min <= number <= limits.max else 0)

    return Codec(lambda cursor: cursor.numbers(code)[0] or unset, write)


def together(size: int) -> Codec:
    """Numbers that are unset only if all are 0, such as a position. Else NaN is one unknown."""

    def read(cursor: Cursor) -> tuple[float | None, ...]:
        values = cursor.numbers(f"{size}d")
        return tuple(value if value == value and any(values) else None for value in values)

    def write(values: Sequence[float | None]) -> bytes:
        return bytes(8 * size) if all(value is None for value in values) else packed(values, "f8")

    return Codec(read, write)


def vector(dtype: str) -> Codec:
    """A count, and that many numbers."""
    return Codec(
        lambda cursor: cursor.array(dtype, cursor.count()),
        lambda values: counts(len(values)) + packed(values, dtype),
    )


def matrix(dtype: str, *, transposed: bool = False) -> Codec:
    """Two counts, and the numbers by columns. If `transposed`, its columns are our rows."""

    def read(cursor: Cursor) -> Any:
        rows = cursor.count()
        columns = cursor.count()
        values = cursor.array(dtype, rows * columns)
        if not values.size:
            return ()
        return values.reshape(columns, rows) if transposed else values.reshape(columns, rows).T

    def write(rows: Any) -> bytes:
        values = np.array(rows, dtype) if np.size(rows) else np.empty((0, 0))
        values = values.T if transposed else values
        return counts(*values.shape) + packed(values, dtype)

    return Codec(read, write)


def read_fields(cursor: Cursor, fields: dict[str, Codec]) -> dict[str, Any]:
    """Read fields in order. Names joined by spaces share a codec, which gives a tuple."""
    found: dict[str, Any] = {}
    for names, codec in fields.items():
        value = codec.read(cursor)
        found.update(zip(names.split(), value if " " in names else [value], strict=True))
    return found


def record(kind: Callable[..., object], fields: dict[str, Codec]) -> Codec:
    """A value that is its fields in a row."""

    def write(value: object) -> bytes:
        groups = ([getattr(value, name) for name in names.split()] for names in fields)
        pairs = zip(fields.values(), groups, strict=True)
        return b"".join(
            codec.write(group if len(group) > 1 else group[0]) for codec, group in pairs
        )

    return Codec(lambda cursor: kind(**read_fields(cursor, fields)), write)


CHAR = Codec(_read_char, _write_char)
TEXT = Codec(lambda cursor: cursor.text(cursor.count()), _write_text)
SHORT_TEXT = Codec(lambda cursor: cursor.texts(1)[0], lambda text: packed_texts([text]))
STRINGS = Codec(_read_strings, _write_strings)
FLOAT = Codec(lambda cursor: cursor.numbers("d")[0], lambda value: packed(value, "f8"))
# SeisIO has no None: a field that was never set holds 0.
OPTIONAL = Codec(lambda cursor: FLOAT.read(cursor) or None, lambda value: FLOAT.write(value or 0))
