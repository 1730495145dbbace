"""The time-stamped history of a channel, in SeisIO's form: fields joined by " ¦ "."""

from __future__ import annotations

import ast
import functools
import os
import re
import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

SEPARATOR = " ¦ "
# The word that marks each kind of note, and the kind's name in a table.
KINDS = {"+source": "source", "+meta": "metadata", "processing": "processing", "write": "write"}
KINDS |= {"alt name": "name"}

_MANY = 100  # notes, beyond which repeated steps are summed up
_KEPT = 4  # of a repeated step, at each end
_MOST_ITEMS = 20  # of a list in a call
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?")
_LEFT_OUT = re.compile(r"(\d{1,18}) more notes like this were left out")


class Note(NamedTuple):
    """A note's fields. A user's own has the kind "note", and only a description."""

    time: str
    kind: str
    call: str
    description: str


def make_note(*fields: str) -> str:
    """Stamp a note with the current UTC time. No field can pass for two."""
    parts = [_stamp(int(time.time()))]
    for field in fields:
        parts.append(field.replace("¦", "|"))
    return SEPARATOR.join(parts)


@functools.lru_cache(maxsize=1)
def _stamp(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def step_note(call: str, description: str) -> str:
    """Give the note of a processing step."""
    return make_note("processing", call, description)


def parse_note(note: str) -> Note:
    """Split a note into its fields. Text in any other form is a user's note."""
    fields = str(note).split(SEPARATOR)
    stamp = fields.pop(0) if len(fields) > 1 and _STAMP.fullmatch(fields[0]) else ""
    if not stamp or len(fields) < 2 or fields[0] not in KINDS:
        return Note(stamp, "note", "", SEPARATOR.join(fields))
    kind, *rest = fields
    call = rest.pop(0) if len(rest) > 1 or re.fullmatch(r"[\w.!]+\(.*\)", rest[0]) else ""
    return Note(stamp, KINDS[kind], call, SEPARATOR.join(rest))


def call_text(function: str, /, *args: object, **kwargs: object) -> str:
    """Write a call as it would be typed. Long lists are cut short."""
    named = (f"{key}={_typed(value)}" for key, value in kwargs.items())
    return f"{function}({', '.join([*map(_typed, args), *named])})"


def call_arguments(call: str) -> dict[str | int, Any]:
    """Undo `call_text`. Nothing is run: what is not a plain literal stays text."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's remarks on a call from another language
            tree = ast.parse(call, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return {}
    if not isinstance(tree, ast.Call):
        return {}
    nodes: dict[str | int, ast.expr] = dict(enumerate(tree.args))
    nodes |= {keyword.arg: keyword.value for keyword in tree.keywords if keyword.arg}
    return {key: _literal(call, node) for key, node in nodes.items()}


def with_notes(attrs: Mapping[Any, Any], *notes: str) -> dict[Any, Any]:
    """Copy `attrs` with more notes. The copy shares no list or dict with the original."""
    copied = {k: v.copy() if isinstance(v, dict | list) else v for k, v in attrs.items()}
    earlier = attrs.get("notes", ())
    every = [*([earlier] if isinstance(earlier, str) else earlier), *notes]
    copied["notes"] = _condensed(every) if notes and len(every) > _MANY else every
    return copied


def noted(attrs: Mapping[str, Any], note: str) -> dict[str, Any]:
    """Give `attrs` with one more note. Unlike `with_notes`, it shares all other values."""
    earlier = attrs.get("notes", ())
    every = [earlier, note] if isinstance(earlier, str) else [*earlier, note]
    return {**attrs, "notes": _condensed(every) if len(every) > _MANY else every}


def _condensed(notes: list[str]) -> list[str]:
    """Keep the first and last few notes of each repeated step, and count those between.

    A channel merged from thousands of others would otherwise carry thousands of notes into
    every copy. A user's own notes all stay.
    """
    parsed = [parse_note(note) for note in notes]
    steps: dict[tuple[str, str], list[int]] = {}
    for number, note in enumerate(parsed):
        if note.kind != "note":
            steps.setdefault((note.kind, note.call.partition("(")[0]), []).append(number)
    marks = {kind: mark for mark, kind in KINDS.items()}
    kept = dict(enumerate(notes))
    for (kind, function), numbers in steps.items():
        middle = numbers[_KEPT:-_KEPT]
        if len(middle) > 1:
            summaries = (_LEFT_OUT.fullmatch(parsed[number].description) for number in middle)
            count = sum(int(summary[1]) if summary else 1 for summary in summaries)
            fields = [parsed[middle[0]].time, marks[kind], function and f"{function}(...)"]
            summary = f"{count} more notes like this were left out"
            kept[middle[0]] = SEPARATOR.join([*filter(None, fields), summary])
            for number in middle[1:]:
                del kept[number]
    return list(kept.values())


def _typed(value: object) -> str:
    if isinstance(value, np.ndarray | list | tuple) and getattr(value, "ndim", 1) > 0:
        items = [*map(_typed, value[:_MOST_ITEMS]), *["..."] * (len(value) > _MOST_ITEMS)]
        if isinstance(value, tuple):
            return f"({', '.join(items)}{',' * (len(items) == 1)})"
        return f"[{', '.join(items)}]"
    if isinstance(value, bytes):  # the content of a file
        return "..."
    if isinstance(value, np.generic):
        return repr(str(value) if value.dtype.kind in "Mm" else value.item())
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _literal(call: str, node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError, RecursionError, OverflowError):
        text = ast.get_source_segment(call, node) or ""
        return float(text) if text in ("inf", "-inf", "nan") else text
