"""Log channels: they have no samples, and pairs of a time and a text in ``misc["log"]``."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from seisxr.model.time.syntax import Window, parse_time


def entry_times(attrs: Mapping[Any, object]) -> list[int]:
    """Give the time of each entry of an empty channel. There are none if it is no log."""
    misc = attrs.get("misc")
    entries = misc.get("log") if isinstance(misc, Mapping) else None
    if not isinstance(entries, list | tuple) or not all(map(_is_entry, entries)):
        return []
    return [parse_time(time) for time, _ in entries]


def misc_within(attrs: Mapping[Any, Any], window: Window) -> dict[str, Any]:
    """Give the ``misc`` of a log with only the entries in a window, both ends included."""
    first, last = window
    kept = []
    for time, entry in zip(entry_times(attrs), attrs["misc"]["log"], strict=True):
        if (first is None or time >= first) and (last is None or time <= last):
            kept.append(entry)
    return {**attrs["misc"], "log": kept}


def _is_entry(entry: object) -> bool:
    is_pair = isinstance(entry, list | tuple) and len(entry) == 2
    return is_pair and isinstance(entry[0], np.datetime64 | dt.datetime)  # type: ignore[index]
