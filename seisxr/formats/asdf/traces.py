"""A trace as ASDF defines it: its name, its times, and the ids and labels that it carries."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from seisxr.formats.quakeml.values import plain_id, resource_id
from seisxr.model.errors import SeisValueError
from seisxr.model.time.syntax import SECOND, from_date, to_datetime

STATION = re.compile(r"[A-Z0-9]{1,2}\.[A-Z0-9]{1,5}")
ID = re.compile(STATION.pattern + r"\.[A-Z0-9]{0,2}\.[A-Z0-9]{3}")
TAG = re.compile(r"(?!.*__)[A-Za-z_0-9]+")
NAME = re.compile(r"((?:[^.]*\.){3}.*?)__(\d{4}-.*?)__\d{4}-.*?__(.*)", re.S)  # id, start, tag
YEARS = range(from_date(1800), from_date(2200))  # that a name may state

# The key in `misc` of each optional attribute. All but the last hold several values.
LINKS = {f"{kind}_ids": f"{kind}_id" for kind in ("event", "origin", "magnitude")}
LINKS |= {"focal_mechanism_ids": "focal_mechanism_id", "labels": "labels"}
LINKS |= {"provenance_id": "provenance_id"}

_LONGEST_ATTRIBUTE = 60_000  # HDF5 keeps it in an object's header, of at most 64 KiB
_SCHEME = "(?:smi|quakeml):"


@dataclass(slots=True, eq=False)
class Trace:
    """A dataset of samples, in a file or planned for one."""

    id: str
    tag: str
    start: int  # ns
    rate: Fraction  # Hz
    size: int
    dtype: np.dtype  # native byte order
    links: dict[str, Any]  # by the keys of `LINKS`
    station: str  # the name of its group
    name: str = ""

    @property
    def path(self) -> str:
        return f"Waveforms/{self.station}/{self.name}"

    @property
    def end(self) -> int:
        """The time of the last sample."""
        return self.time(self.size - 1)

    def time(self, index: int) -> int:
        """Give the time of a sample, to the nearest nanosecond."""
        samples, seconds = self.rate.as_integer_ratio()
        return self.start + (2 * index * SECOND * seconds + samples) // (2 * samples)

    def choose_name(self, taken: set[str]) -> None:
        """Take a name that is free. It has decimals only if it must: older readers want none."""
        start = self.start
        end = self.end
        is_exact = _as_meant(start) != start
        while (name := self._name(start, end, is_exact)) in taken:
            end += is_exact  # the times in a name are only approximate
            is_exact = True
        self.name = name
        taken.add(name)

    def _name(self, start: int, end: int, is_exact: bool) -> str:
        times = (
            to_datetime(time).isoformat(timespec="seconds") + f".{time % SECOND:09d}" * is_exact
            for time in (start, end)
        )
        return "__".join((self.id, *times, self.tag))


def station_of(id: str) -> str:
    """Give ``NET.STA``."""
    return id.rsplit(".", 2)[0]


def true_start(stored: int, named: str) -> int:
    """Give the start of a trace from its attribute, and from the time in its name."""
    return stored if named.endswith(f".{stored % SECOND:09d}") else _as_meant(stored)


def _as_meant(start: int) -> int:
    """pyasdf passes a start through float seconds, which moves it by up to 0.25 microseconds.

    A window that begins on a sample could then miss it, so exactly that rounding is undone.
    """
    whole = (start + 500) // 1000 * 1000
    return whole if round(whole / 1e9 * 1e9) == start else start


def parse_link(key: str, text: str) -> Any:
    """Give the value for ``misc`` of an optional attribute."""
    if key == "provenance_id":
        return text
    is_quakeml = key != "labels" and re.match(_SCHEME, text)  # such an id may hold a comma
    items = map(str.strip, re.split(rf",(?=\s*{_SCHEME})" if is_quakeml else ",", text))
    return tuple(item if key == "labels" else plain_id(item) for item in items if item)


def link_text(key: str, value: Any) -> str:
    """Undo `parse_link`."""
    if key == "provenance_id":
        return value
    text = ",".join(value if key == "labels" else map(resource_id, value))
    if key != "labels" and len(text) > _LONGEST_ATTRIBUTE:
        raise SeisValueError(f"one trace cannot hold {len(value)} {key}. Write shorter traces.")
    return text


def checked_links(misc: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the ids and labels from ``misc``, and refuse those that could not be read back."""
    links: dict[str, Any] = {}
    for key in LINKS:
        value = misc.get(key)
        if value is None:
            continue
        is_several = key != "provenance_id" and isinstance(value, list | tuple | np.ndarray)
        items = list(value) if is_several else [value]
        if not all(isinstance(item, str) for item in items):
            raise SeisValueError(f"{key} must be text, not {value!r}.")
        items = [str(item) for item in items if item]
        if not items:
            continue
        if key == "labels" and not all(map(_is_label, items)):
            raise SeisValueError(
                f"labels must be printable, with no comma and no blank at an end, not {value!r}."
            )
        if key == "provenance_id":
            links[key] = checked_provenance(value)
        else:
            links[key] = tuple(items)
            link_text(key, items)
    return links


def checked_provenance(id: object) -> str:
    """Refuse a provenance id that an attribute cannot hold."""
    if not (isinstance(id, str) and re.fullmatch("[ -~]+", id) and len(id) <= _LONGEST_ATTRIBUTE):
        raise SeisValueError(f"provenance_id must be printable ASCII, not {id!r}.")
    return id


def _is_label(text: str) -> bool:
    return text.isprintable() and "," not in text and text == text.strip()
