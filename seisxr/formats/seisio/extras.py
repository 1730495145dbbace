"""What SeisIO's fields cannot hold exactly, kept as JSON under one key of ``misc``.

SeisIO.jl carries that key along, and may meanwhile change the fields. So an exact value is used
only while the field still holds what that value was written as.

Stored files hold this layout: raise `_VERSION` with any change, and keep reading the old ones.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.formats.seisio.cursor import LONGEST_TEXT, Codec, Cursor
from seisxr.formats.seisio.misc import fits, read_value, write_misc, write_value
from seisxr.model.encoding import dumps, loads
from seisxr.model.values import equal_values

KEY = "seisxr"
# What decoding and using JSON that somebody has edited can raise.
FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)

_VERSION = 1


def pack(values: Mapping[str, Any], codecs: Mapping[str, Codec], **sections: object) -> bytes:
    """Write ``values["misc"]``, with `sections` and the values that `codecs` would change."""
    encoded = {}
    others = {}
    for key, value in values["misc"].items():
        content = _write_entry(key, value)
        if content is not None:
            encoded[key] = content
        if content is None or not _is_exact(value, content):
            others[key] = value
    fields = {k: values[k] for k, codec in codecs.items() if codec.stored(values[k]) != values[k]}
    sections = {k: v for k, v in {"fields": fields, "misc": others, **sections}.items() if v}
    if sections:
        text = dumps({"version": _VERSION, **sections}, "the object")
        lines = [text[first : first + LONGEST_TEXT] for first in range(0, len(text), LONGEST_TEXT)]
        encoded[KEY] = write_value(lines) or b""
    return write_misc(encoded)


def restore(cursor: Cursor, values: dict[str, Any], codecs: Mapping[str, Codec]) -> dict[str, Any]:
    """Undo `pack` on `values`, as they were read, and give the other sections."""
    misc = values["misc"]
    lines = misc.get(KEY)
    if not (isinstance(lines, list) and lines and lines[0].startswith('{"version"')):
        return {}
    del misc[KEY]
    try:
        sections = loads("".join(lines))
        if sections.pop("version") != _VERSION:
            cursor.remark(f"skipped the exact values in misc[{KEY!r}]. Upgrade seisxr.")
            return {}
        for key, exact in sections.pop("fields", {}).items():
            if key in codecs and _agrees(codecs[key], exact, values[key]):
                values[key] = exact
        for key, exact in sections.pop("misc", {}).items():
            if _write_entry(key, exact) == (write_value(misc[key]) if key in misc else None):
                misc[key] = exact
        return {name: dict(section) for name, section in sections.items()}
    except FAULTS:
        damaged(cursor)
        return {}


def damaged(cursor: Cursor) -> None:
    """Say that exact values could not be used."""
    cursor.remark(f"misc[{KEY!r}] is damaged, so values are as SeisIO's own fields hold them.")


def _write_entry(key: object, value: object) -> bytes | None:
    return write_value(value) if key != KEY and fits(key) else None


def _agrees(codec: Codec, exact: object, found: object) -> bool:
    stored = codec.stored(exact)
    return stored == found or codec.write(stored) == codec.write(found)  # bytes, for NaN


def _is_exact(value: object, content: bytes) -> bool:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.kind in "iufc"
    if isinstance(value, bool | np.bool_):
        return False
    back = read_value(Cursor.over(content[1:]), content[0])
    is_alike = isinstance(back, type(value)) or isinstance(value, np.number | np.str_)
    return is_alike and equal_values(back, value)
