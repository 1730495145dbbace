"""The time-stamped history of a channel, in SeisIO's form: fields joined by " ¦ "."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

SEPARATOR = " ¦ "


def make_note(*fields: str) -> str:
    """Stamp a note with the current UTC time."""
    return SEPARATOR.join((time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime()), *fields))


def call_text(function: str, *args: object, **kwargs: object) -> str:
    """Write a call as it would be typed."""
    arguments = [*map(repr, args), *(f"{key}={value!r}" for key, value in kwargs.items())]
    return f"{function}({', '.join(arguments)})"


def with_notes(attrs: Mapping[Any, Any], *notes: str) -> dict[Any, Any]:
    """Copy `attrs` with more notes. The copy shares no list or dict with the original."""
    copied = {k: v.copy() if isinstance(v, dict | list) else v for k, v in attrs.items()}
    earlier = attrs.get("notes", ())
    copied["notes"] = [*([earlier] if isinstance(earlier, str) else earlier), *notes]
    return copied
